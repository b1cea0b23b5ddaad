# nqp calls.nqp COUNT: prints the nanoseconds for COUNT calls that pass and receive one argument.
sub identity($value) { $value }

sub MAIN($script, $text) {
    my int $count := +$text;
    my int $i := 0;
    my int $start := nqp::time();
    $i := nqp::add_i(identity($i), 1) while nqp::islt_i($i, $count);
    say(nqp::sub_i(nqp::time(), $start));
}
