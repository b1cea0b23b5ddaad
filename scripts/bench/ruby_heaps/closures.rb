# Nested closures and dynamic symbols among many dead arrays. The VM pins parts of both.
def counter(start)
  [1].map { |step| -> { start += step } }.first
end

$kept = []
arrays = Array.new(300_000) do |i|
  $kept << counter(i) if i % 3000 == 0
  $kept << "name_#{i}".to_sym if i % 3000 == 1500
  [i]
end
$kept.concat(arrays.each_slice(20).map(&:first))
arrays.clear
