"""heatrel in the browser. Like the terminal, it calls only jobs and core."""
