"""The model as SimPy processes: a person, screening policies and work-up queues."""
