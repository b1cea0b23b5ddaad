"""What alloclab makes of a log, as seen through `export`."""
import collections

from product import alloclab

KINDS = ("malloc", "calloc", "memalign", "realloc", "free", "exit")
Totals = collections.namedtuple("Totals", "allocations resizes frees peak left blocks_left")


class Imported:
    def __init__(self, path):
        self.text = alloclab("export", path).stdout
        lines = self.text.split("\n")
        self.events = [line for line in lines if line.split(" ")[0] in KINDS]
        self.warnings = [line[8:] for line in lines if line.startswith("warning ")]
        self.complete = "complete yes" in lines
        fields = dict(line.split(" ", 1) for line in lines if " " in line)
        self.origin, self.command = fields["origin"], fields.get("command")

    def calls(self):
        """The events without their key=value fields."""
        return [" ".join(word for word in event.split() if "=" not in word)
                for event in self.events]

    def warning(self, part):
        found = [warning for warning in self.warnings if part in warning]
        assert len(found) == 1, (part, self.warnings)
        return found[0]

    def count(self, part):
        """The tally in the one warning that holds `part`."""
        return int(self.warning(part).rsplit(": ", 1)[1].split()[0])

    def totals(self):
        sizes, live, peak, kinds = {}, 0, 0, collections.Counter()
        for kind, block, *size in (call.split() for call in self.calls() if call != "exit"):
            kinds[kind] += 1
            live -= sizes.pop(block, 0)
            if size:
                sizes[block] = int(size[0])
                live += sizes[block]
            peak = max(peak, live)
        allocations = kinds["malloc"] + kinds["calloc"] + kinds["memalign"]
        return Totals(allocations, kinds["realloc"], kinds["free"], peak, live, len(sizes))


def save(folder, content):
    path = folder / "input.log"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def imported(folder, content):
    return Imported(save(folder, content))


def refusal(folder, content, *flags, status=1):
    """The message with which `import` fails, having named the file and left nothing behind."""
    path = save(folder, content)
    message = alloclab("import", path, "-o", folder / "out.trace", *flags, status=status).stderr
    assert str(path) in message
    assert list(folder.iterdir()) == [path]
    return message
