# Serves requests. No Session should outlive its request, but every one does.
require "objspace"

class Session
  def initialize(id)
    @id = id
    @buffer = "." * 4096
  end
end

class Metrics
  def initialize
    @durations = Hash.new(0)
  end

  def record(key, seconds)
    @durations[key] += seconds
  end
end

METRICS = Metrics.new

def serve(id)
  session = Session.new(id)
  METRICS.record(session, 0.01)
end

ObjectSpace.trace_object_allocations_start
["before.json", "after.json"].each do |path|
  500.times { |id| serve(id) }
  GC.start
  File.open(path, "w") { |file| ObjectSpace.dump_all(output: file) }
end
