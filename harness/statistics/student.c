#include "harness/statistics/student.h"

#include <math.h>

enum { PANELS = 128, NEWTON_STEPS = 60 };

/* With t = sqrt(freedom) x sinh(angle), the density is proportional to this. It is smooth however
 * far out the tail is, which Simpson's rule needs. */
static double density(double angle, double freedom) {
    return pow(cosh(angle), -freedom);
}

/* Simpson's rule, from 0 to `angle`. */
static double mass_up_to(double angle, double freedom) {
    double width = angle / PANELS, sum = density(0, freedom) + density(angle, freedom);
    for (int i = 1; i < PANELS; i++) sum += (i % 2 ? 4 : 2) * density(i * width, freedom);
    return sum * width / 3;
}

double student_bound(double confidence, double freedom) {
    double half_mass = sqrt(M_PI) / 2 * exp(lgamma(freedom / 2) - lgamma((freedom + 1) / 2));
    double angle = 0; /* the mass is concave, so Newton's steps approach from below */
    for (int i = 0; i < NEWTON_STEPS; i++) {
        double step =
            (confidence * half_mass - mass_up_to(angle, freedom)) / density(angle, freedom);
        angle += step;
        if (fabs(step) < 1e-10) break;
    }
    return sqrt(freedom) * sinh(angle);
}
