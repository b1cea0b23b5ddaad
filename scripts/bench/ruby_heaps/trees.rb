# Builds binary trees side by side, so that their nodes interleave, and keeps one in four.
Node = Struct.new(:left, :right, :key)

def insert(root, key)
  node = root
  loop do
    side = key < node.key ? :left : :right
    return node[side] = Node.new(nil, nil, key) unless node[side]
    node = node[side]
  end
end

random = Random.new(1)
trees = Array.new(16) { Node.new(nil, nil, 1 << 29) }
160_000.times { |i| insert(trees[i % 16], random.rand(1 << 30)) }
$kept = trees.each_slice(4).map(&:first)
trees.clear
