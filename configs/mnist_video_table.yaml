# The paper's result table: seven label budgets and three draws, with accuracy and time.
dataset: mnist_video
experiment: table
