# raku calls.raku COUNT: prints the nanoseconds for COUNT calls that pass and receive one argument.
sub identity($value) { $value }

my int $count = +@*ARGS[0];
my int $i = 0;
my $start = now;
$i = identity($i) + 1 while $i < $count;
say round(1e9 * (now - $start));
