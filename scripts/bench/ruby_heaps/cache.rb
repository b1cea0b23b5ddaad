# A cache of parsed JSON records, most of which are evicted at random.
require "json"

random = Random.new(1)
$cache = {}
60_000.times do |i|
  text = JSON.generate("id" => i, "name" => "user #{i}", "tags" => Array.new(random.rand(4)) { "t#{_1}" })
  $cache["key #{i}"] = JSON.parse(text)
end
$cache.select! { random.rand < 0.2 }
