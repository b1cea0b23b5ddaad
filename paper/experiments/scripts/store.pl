# perl store.pl COUNT STORED
# Makes COUNT scalars and serialises STORED of them to nowhere, so that no output buffer remains.
use strict;
use warnings;
use POSIX ();
use Storable qw(store_fd);

my ( $count, $stored ) = @ARGV;
my @scalars;
push @scalars, $_ for 1 .. $count;
open my $nowhere, '>', '/dev/null' or die "/dev/null: $!";
store_fd( $stored == $count ? \@scalars : [ @scalars[ 0 .. $stored - 1 ] ], $nowhere );
POSIX::_exit(0);    # before perl frees anything on its way out
