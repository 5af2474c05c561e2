"""What is known of each student, problem and skill, and the predictors that follow from it."""
