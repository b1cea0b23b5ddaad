# Loads a large library, and keeps a third of the paragraphs that it parses from Ruby's own sources.
require "rdoc"

$kept = Dir[File.join(RbConfig::CONFIG["rubylibdir"], "*.rb")].sort.flat_map do |path|
  comments = File.read(path, encoding: "UTF-8").scan(/^\s*# ?(.*)$/).join("\n")
  RDoc::Markup.parse(comments).parts.each_slice(3).map(&:first)
end
