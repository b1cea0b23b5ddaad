# perl calls.pl COUNT: prints the nanoseconds for COUNT calls that pass and receive one argument.
use strict;
use warnings;
use Time::HiRes qw(time);

sub identity { my ($value) = @_; return $value }

my ( $count, $i, $start ) = ( 0 + shift, 0, time );
$i = identity($i) + 1 while $i < $count;
printf "%.0f\n", 1e9 * ( time - $start );
