"""The validated estimate that all stages after the solver take, and how several are combined."""
