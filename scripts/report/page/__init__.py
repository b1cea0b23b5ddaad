"""report.html: the answer, the plots and the tables in one file."""
