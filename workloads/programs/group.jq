# Makes records, sends them through JSON text, and groups them.
[range(60000) | {id: ., city: "city\(. % 311)", tags: [range(. % 6) | "t\(.)"], note: ("n" * (. % 90 + 1))}]
| tojson | fromjson
| group_by(.city)
| map({city: .[0].city, tags: (map(.tags[]) | unique), letters: (map(.note | length) | add)})
| length
