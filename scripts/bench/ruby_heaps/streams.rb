# A few long-lived queues and streams among many dead strings. Their C code pins what they hold.
require "stringio"

$kept = []
strings = Array.new(300_000) do |i|
  $kept << Queue.new.push("job #{i}") if i % 2000 == 0
  $kept << StringIO.new("log #{i}") if i % 2000 == 1000
  "s#{i}"
end
$kept.concat(strings.each_slice(20).map(&:first))
strings.clear
