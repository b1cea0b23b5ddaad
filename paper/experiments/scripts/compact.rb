# ruby compact.rb DUMP PROGRAM [ARGUMENT]...
# Runs PROGRAM, collects, and prints how many pages hold an object before and after GC.compact.
# Both dumps are written before either is read, so that reading does not disturb the heap.
require "objspace"

path, program = ARGV.shift(2)
load File.expand_path(program)
middle = File.open(path, "w") do |file|
  GC.start
  ObjectSpace.dump_all(output: file)
  file.pos.tap do
    GC.compact
    ObjectSpace.dump_all(output: file)
  end
end

PAGE_BYTES = 2**(GC::INTERNAL_CONSTANTS[:HEAP_PAGE_SIZE] - 1).bit_length
before, after = [File.binread(path, middle), File.binread(path, nil, middle)].map do |text|
  text.lines.grep(/\A\{"address"/n)
end
pages = ->(objects) { objects.map { _1[/0x\h+/n].hex / PAGE_BYTES }.uniq.size }
# An object made since the compaction can show the stale pin of its slot, but is not marked.
pinned = after.count { _1.match?(/"marked":true, "pinned":true\}\}$/n) }
puts %({"pages_before": #{pages[before]}, "pages_after": #{pages[after]}, ) +
     %("objects": #{after.size}, "pinned": #{pinned}})
