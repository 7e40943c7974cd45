"""What is studied: distributions, diseases, tests, people, arms and the shape of the results."""
