# Prints Ruby's slot and page sizes and its first object IDs, then how many objects a compaction
# moved and how many of those kept their ID.
first, second = Object.new.object_id, Object.new.object_id
require "objspace"

address = ->(object) { ObjectSpace.dump(object)[/0x\h+/].hex }
objects = Array.new(50_000) { Object.new }.each_slice(10).map(&:first)
ids, addresses = objects.map(&:object_id), objects.map(&address)
GC.compact
moved = objects.each_index.reject { address[objects[_1]] == addresses[_1] }
stable = moved.count do |i|
  objects[i].object_id == ids[i] && ObjectSpace._id2ref(ids[i]).equal?(objects[i])
end
puts %({"slot_bytes": #{ObjectSpace.memsize_of(Object.new)}, ) +
     %("page_bytes": #{GC::INTERNAL_CONSTANTS[:HEAP_PAGE_SIZE]}, "first_id": #{first}, ) +
     %("id_step": #{second - first}, "moved": #{moved.size}, "stable": #{stable}})
