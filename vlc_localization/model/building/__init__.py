"""The floor plan, what it hides and reflects, and the light field that a survey learnt."""
