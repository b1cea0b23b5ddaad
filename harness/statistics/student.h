#ifndef HARNESS_STATISTICS_STUDENT_H
#define HARNESS_STATISTICS_STUDENT_H

/* The t for which Student's distribution has `confidence` of its mass between -t and t.
 * `freedom` is at least 1, and need not be whole. */
double student_bound(double confidence, double freedom);

#endif
