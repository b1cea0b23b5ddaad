# ruby dump_and_compact.rb PROGRAM BEFORE AFTER
# Runs PROGRAM, dumps the heap with its garbage still in it, runs GC.compact and dumps again.
require "objspace"

program, before, after = ARGV
load File.expand_path(program)
File.open(before, "w") { |file| ObjectSpace.dump_all(output: file, full: true) }
GC.compact
File.open(after, "w") { |file| ObjectSpace.dump_all(output: file, full: true) }
