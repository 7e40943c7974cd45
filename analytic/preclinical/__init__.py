"""How undiagnosed lesions move through the stages between two screens."""
