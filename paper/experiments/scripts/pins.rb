# For compact.rb, with the arguments SLOTS OCCUPANCY PINNED. Fills SLOTS slots, keeps a random share
# of the objects, and pins random ones among them, as keys of an identity hash. Ruby's own pins
# count towards the share PINNED.
require "tempfile"

slots, occupancy, pinned = ARGV.map(&:to_f)
GC.compact
own_pins = Tempfile.create do |file|
  ObjectSpace.dump_all(output: file)
  File.foreach(file.path, mode: "rb").count { _1.include?('"marked":true, "pinned":true') }
end
GC.start
own_objects = GC.stat(:heap_live_slots)

random = Random.new(1)
$kept = Array.new(slots.to_i) { Object.new }.select! { random.rand < occupancy }
$pins = {}.compare_by_identity
wanted = (pinned * ($kept.size + own_objects)).round - own_pins
$kept.sample([wanted, 0].max, random: random).each { $pins[_1] = true }
