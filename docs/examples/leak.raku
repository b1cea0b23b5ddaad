# Serves requests. No Session should outlive its request, but every one does.
class Session {
    has Int $.id;
    has Buf $.buffer = Buf.allocate(4096);
    method reload() { $!buffer .= new }
}

class Settings {
    has @!listeners;
    method on-change(&listener) { @!listeners.push(&listener) }
}

my $settings = Settings.new;

sub serve(Int $id) {
    my $session = Session.new(:$id);
    $settings.on-change({ $session.reload });
}

for ^2 {
    serve($_) for ^500;
    VM.request-garbage-collection;    # under the profiler, each collection takes a snapshot
}
