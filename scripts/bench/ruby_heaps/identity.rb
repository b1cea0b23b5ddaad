# The keys of an identity hash among many dead strings. Ruby pins them, and a dump does not say so.
$seen = {}.compare_by_identity
strings = Array.new(300_000) do |i|
  $seen["key #{i}"] = i if i % 2000 == 0
  "s#{i}"
end
$kept = strings.each_slice(20).map(&:first)
strings.clear
