"""The student model's arithmetic: a Gaussian filter over the effects, one answer at a time."""
