"""What users register: checks on their functions, their layouts, and a record of each entry."""
