"""From the strong form to weak forms, elements, stencils and exact solutions."""
