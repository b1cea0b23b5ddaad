// Runs in a page of frames that each hold the report, and writes what they rendered into #found.
const overlap = (a, b) => Math.min(a.right, b.right) - Math.max(a.left, b.left) > 1 &&
                          Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 3;

function faultsOf(panel) {
    const frame = panel.getBoundingClientRect(), name = panel.getAttribute("aria-label");
    const labels = [...panel.querySelectorAll("text")].map(
        text => ({text: text.textContent, box: text.getBoundingClientRect()}));
    const faults = [];
    labels.forEach(({text, box}, index) => {
        if (box.left < frame.left - 1 || box.right > frame.right + 1 ||
            box.top < frame.top - 1 || box.bottom > frame.bottom + 1)
            faults.push(`${name}: "${text}" is cut off`);
        if (Math.min(box.width, box.height) < 4 || Math.max(box.width, box.height) < 9)
            faults.push(`${name}: "${text}" is too small`);
        for (const other of labels.slice(0, index))
            if (overlap(box, other.box)) faults.push(`${name}: "${text}" overlaps "${other.text}"`);
    });
    for (const marker of panel.querySelectorAll("use"))
        if (!marker.getBBox().width) faults.push(`${name}: a marker has no shape`);
    return faults;
}

function inspect(frame) {
    const page = frame.contentDocument, all = selector => [...page.querySelectorAll(selector)];
    all("details").forEach(fold => { fold.open = true; });
    return {
        overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
        sections: all("h2").map(heading => heading.innerText),
        answer: page.querySelector("#answer").innerText,
        panels: all("svg.panel").map(panel => panel.getAttribute("aria-label")),
        plotText: all("svg.panel text").map(text => text.textContent),
        markers: all("svg.panel use").length,
        faults: all("svg.panel").flatMap(faultsOf),
        elements: [...new Set(all("body *").map(element => element.localName))],
        links: all("[href], [src]").map(each => each.getAttribute("href") ?? each.src),
        ids: all("[id]").map(element => element.id),
    };
}

addEventListener("load", () => {
    const frames = [...document.querySelectorAll("iframe")];
    document.querySelector("#found").textContent = JSON.stringify(frames.map(inspect));
    frames.forEach(frame => frame.remove());
});
