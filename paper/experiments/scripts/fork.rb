# ruby fork.rb compact|start PROGRAM
# Runs PROGRAM, calls GC.compact or GC.start, and forks. The child makes one object for every four
# that are alive, and prints their bytes, and how many it no longer shares with its parent.
how, program = ARGV.shift(2)
load File.expand_path(program)
GC.start
GC.public_send(how)

shared_bytes = -> { File.read("/proc/self/smaps_rollup")[/^Shared_Dirty: *(\d+)/, 1].to_i * 1024 }
count = GC.stat(:heap_live_slots) / 4
Process.wait(fork do
  before = shared_bytes.call
  count.times { Object.new }
  copied = before - shared_bytes.call
  slot_bytes = GC::INTERNAL_CONSTANTS[:BASE_SLOT_SIZE] || GC::INTERNAL_CONSTANTS[:RVALUE_SIZE]
  puts %({"copied_bytes": #{copied}, "object_bytes": #{count * slot_bytes}})
  $stdout.flush
  exit!(0)
end)
exit $?.success?
