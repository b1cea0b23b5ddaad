# Keeps every tenth of 400,000 short strings.
strings = Array.new(400_000) { |i| "s#{i}" }
$kept = strings.each_slice(10).map(&:first)
strings.clear
