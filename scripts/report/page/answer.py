"""The top of the page: the verdicts in plain words, and what to know before trusting them."""
from __future__ import annotations

from typing import Iterator, Sequence

from .. import units, verdict
from ..results import Ratio, Results
from .markup import Content, Html, breakable, fold, header, join, series, table, tag
from .names import Names

MOST_LISTED = 4  # pairs that a card shows unfolded
MOST_CARDED = 3  # workloads that get cards of their own


def _card(topic: str, headline: Content, *sentences: Content) -> Html:
    return tag("div.card", tag("h3", topic), tag("p.headline", headline),
               (tag("p", sentence) for sentence in sentences if sentence))


def _lacks_interval(results: Results, scope: str | None, a: str, b: str) -> bool:
    return results.pairs.get((scope, a, b), Ratio(1)).interval is None


def _time_against(results: Results, names: Names, scope: str | None, best: str,
                  others: Sequence[str]) -> Html:
    """Against the nearest of `others`, and against the baseline if it is among them."""
    rivals = [spec for spec in others if spec in (others[0], results.baseline)]
    return series([join(units.ratio_with_interval(results.pairs[scope, best, spec]),
                        " the time of ", names.short(spec)) for spec in rivals])


def _fastest_card(results: Results, names: Names, scope: str | None) -> Content:
    ranking = verdict.fastest(results, scope)
    if ranking is None:
        return ""
    best = names.full(ranking.best)
    if ranking.is_alone:
        took = results.rows[scope, ranking.best].time["total_ns"] if scope is not None else None
        return _card("Time", join("Only ", best, " was timed."),
                     f"It took {units.duration(took)}." if took is not None else "",
                     "There is nothing to compare it with.")
    lead = ranking.behind and join(
        "It takes ", _time_against(results, names, scope, ranking.best, ranking.behind), ".")
    if ranking.has_winner:
        return _card("Time", join(best, " is fastest."), lead)
    unknown = [spec for spec in ranking.level
               if _lacks_interval(results, scope, ranking.best, spec)]
    if unknown:
        return _card("Time", "Too few rounds to say which is fastest.",
                     join(best, " has the lowest estimate, but there is no interval against ",
                          names.several(unknown, "or"), ". Compare again with a higher --runs."))
    return _card("Time", "No single allocator is fastest.",
                 join(best, " has the lowest estimate, but its difference from ",
                      names.several(ranking.level), " is within noise."), lead)


def _leanest_card(results: Results, names: Names, scope: str | None) -> Content:
    ranking, peaks = verdict.leanest(results, scope), verdict.peaks(results, scope)
    if ranking is None:
        return ""

    def peak(spec: str) -> str:
        return f"{units.factor(peaks[spec])}×" if scope is None else units.size(peaks[spec])

    best = names.full(ranking.best)
    if ranking.is_alone:
        return _card("Memory", join("Only ", best, " was measured."),
                     f"Its peak RSS is {peak(ranking.best)}.")
    others = [*ranking.level, *ranking.behind]
    shown = [ranking.best, *(spec for spec in others if spec in (*others[:2], results.baseline))]
    figures = join("Peak RSS" if scope is not None else "Peak RSS relative to the baseline", ": ",
                   series([join(peak(spec), " for ", names.short(spec)) for spec in shown]), ".")
    if ranking.has_winner:
        return _card("Memory", join(best, " is leanest."), figures)
    if ranking.had_head_start:
        reason = join(best, " grew least, but held more before the run. Counting that, it has no "
                      "clear lead over ", names.several(ranking.level, "or"), ".")
    else:
        reason = join(names.several([ranking.best, *ranking.level]), " are about level.")
    return _card("Memory", "No single allocator is leanest.", reason, figures)


def _noise_list(names: Names, pairs: Sequence[tuple[str, str, Ratio]], most: int) -> Html:
    items = tag("ul.pairs", (tag("li", names.short(a), " and ", names.short(b), " ",
                                 tag("span.faint", units.ratio_with_interval(ratio)))
                             for a, b, ratio in pairs))
    return items if len(pairs) <= most else fold(f"Show the {len(pairs)} pairs", items)


def _noise_card(results: Results, names: Names, scope: str | None) -> Content:
    pairs = verdict.compared(results, scope)
    if not pairs:
        return ""
    noise = [pair for pair in pairs if pair[2].is_noise]
    rule = f"A difference is noise when the {units.interval_name(results)} of its ratio holds 1."
    if len(pairs) == 1:
        headline = f"The difference in time is {'noise' if noise else 'more than noise'}."
    elif noise:
        headline = (f"{len(noise)} of {len(pairs)} differences in time "
                    f"{'is' if len(noise) == 1 else 'are'} noise.")
    else:
        headline = f"None of the {len(pairs)} differences in time is noise."
    return tag("div.card", tag("h3", "Noise"), tag("p.headline", headline),
               _noise_list(names, noise, MOST_LISTED) if noise else "", tag("p", rule))


def _scope_sentence(results: Results, names: Names) -> Html:
    counted = results.overall_workloads
    left_out = [name for name in results.workloads if name not in counted]
    absent = [spec for spec, each in results.allocators.items()
              if each.is_ranked and spec not in results.overall]
    return tag("p", f"By the geometric mean of {len(counted)} workloads, with ",
               names.short(results.baseline), " as the baseline.",
               f" The mean leaves out {units.series(left_out)}." if left_out else "",
               join(" Not ranked, because some runs are missing: ", names.several(absent),
                    ".") if absent else "")


def _overall_table(results: Results, names: Names) -> Html:
    times, peaks = verdict.times(results, None), verdict.peaks(results, None)
    order = sorted(times or peaks, key=(times or peaks).__getitem__)

    def cells(spec: str) -> Iterator[Html]:
        yield tag("th", names.full(spec), scope="row")
        if times:
            ratio = results.overall[spec].ratio or Ratio(1)
            yield tag("td", f"{units.factor(ratio.value)}×")
            yield tag("td.faint", "baseline" if spec == results.baseline else
                      [tag("span", units.interval(ratio)), ", no difference" * ratio.is_noise])
        if peaks:
            yield tag("td", f"{units.factor(peaks[spec])}×" if spec in peaks else "–")

    columns = ["Time", units.interval_name(results)] * bool(times) + ["Peak RSS"] * bool(peaks)
    return table(header("Geometric mean", *columns), (tag("tr", cells(spec)) for spec in order),
                 kind="figures.overall")


def _leaders(names: Names, ranking: verdict.Ranking | None, tie: str) -> Content:
    if ranking is None:
        return "–"
    if ranking.has_winner:
        return tag("strong", names.short(ranking.best))
    if ranking.is_alone:
        return join(tag("span.faint", "only "), names.short(ranking.best))
    return join(tag("span.faint", f"{tie}: "), names.several([ranking.best, *ranking.level]))


def _workload_line(results: Results, names: Names, workload: str) -> dict[str, Content]:
    """Only the columns that the workload has something for."""
    line: dict[str, Content] = {}
    if fastest := verdict.fastest(results, workload):
        unsure = any(_lacks_interval(results, workload, fastest.best, b) for b in fastest.level)
        line["Fastest"] = _leaders(names, fastest, "too few rounds" if unsure else "within noise")
    if leanest := verdict.leanest(results, workload):
        tie = "depends on RSS held before the run" if leanest.had_head_start else "about level"
        line["Leanest"] = _leaders(names, leanest, tie)
    if pairs := verdict.compared(results, workload):
        noise = [pair for pair in pairs if pair[2].is_noise]
        line["Differences that are noise"] = _noise_list(names, noise, 3) if noise else "none"
    return line


def _workload_table(results: Results, names: Names) -> Content:
    lines = {name: _workload_line(results, names, name) for name in results.workloads}
    columns = [column for column in ("Fastest", "Leanest", "Differences that are noise")
               if any(column in line for line in lines.values())]
    rows = (tag("tr", tag("th", breakable(name), scope="row"),
                (tag("td", line.get(column, "–"), data_label=column) for column in columns))
            for name, line in lines.items())
    return table(header("Workload", *columns), rows, kind="verdicts") if columns else ""


def _cards(results: Results, names: Names, scope: str | None) -> Html:
    return tag("div.cards", (card(results, names, scope)
                             for card in (_fastest_card, _leanest_card, _noise_card)))


def _measured(results: Results) -> list[str]:
    return [name for name in results.workloads
            if verdict.times(results, name) or verdict.peaks(results, name)]


def _needs_table(results: Results) -> bool:
    return verdict.has_mean(results) or len(_measured(results)) > MOST_CARDED


def verdicts(results: Results, names: Names) -> Html:
    """For the mean; without one, such as for a replay and its live run, for each workload."""
    if verdict.has_mean(results):
        return join(_scope_sentence(results, names), _cards(results, names, None))
    if _needs_table(results):
        return tag("p", "No two allocators have a geometric mean, so there is no overall ranking. "
                   "The table gives the answer for each workload.")
    if not _measured(results):
        ran = any(row.status == "ok" for row in results.rows.values())
        return tag("p.headline", "No allocator has a time or a peak RSS, so none is ranked."
                   if ran else "No run finished, so there is nothing to rank.")
    return join([tag("p", "On ", tag("strong", name), ":") if len(results.workloads) > 1 else "",
                 _cards(results, names, name)] for name in _measured(results))


def rankings(results: Results, names: Names) -> Html:
    return join(_overall_table(results, names) if verdict.has_mean(results) else "",
                _workload_table(results, names) if _needs_table(results) else "")
