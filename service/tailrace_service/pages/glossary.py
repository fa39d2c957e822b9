"""The field's words, explained where a page uses them."""

import re

from markupsafe import Markup, escape

TERMS = {
    "95%": "An interval made like this holds the true value 19 times in 20.",
    "return time": "The mean wait from one such event to the next.",
    "repeats?": "One independent run of the method. Their spread gives the error.",
    "replicas?": "One of the paths that a repeat runs side by side.",
    "pilot": "A short first run that chooses the method's settings. It is not in the estimate.",
    "spin-up": "Running the model until it has forgotten how it was started.",
    "ancestors?": "A first path, from which others were copied. Few mean a rough answer.",
    "effective sample size": "The number of independent paths that would be as informative.",
    "score": "The quantity by which paths are judged to be nearing the event.",
    "tilt": "How strongly cloning favours paths that are more extreme.",
    "resampled": "Promising paths were copied and others dropped; weights undo the favour.",
    "perturb(?:ed|ation)": "A small displacement, without which copies would stay the same.",
    "diverge": "To become as unlike each other as unrelated paths are.",
    "correlation time": "About how long the model takes to forget a state.",
    "control run": "A long, unperturbed run of the model, which later jobs share.",
    "composite": "A weighted mean over the paths that reached the event.",
    "seed": "The number that fixes every random choice, and so every digit.",
    "instanton": "The most likely path to the event when the noise is weak.",
    "action": "A path's cost in noise. Its probability goes as exp(-action / noise variance).",
    "ams": "Adaptive multilevel splitting: branches of good paths replace the worst ones.",
    "mc": "Monte Carlo: plain independent runs, of which the hits are counted.",
    "gktl": "The cloning algorithm of Giardinà, Kurchan, Tailleur and Lecomte, for long means.",
    "gpa": "Genealogical particle analysis: cloning by the change in the observable.",
    "steer": "Cloning by a score that the pilot learned.",
    "cloning": "Branches that grow off ordinary long runs, where those head for the event.",
    "ergodic": "Long direct runs, in which every window is counted.",
    "gev": "The generalised extreme value law, of the largest value in a block of time.",
    "gpd": "The generalised Pareto law, of the values beyond a threshold.",
    "shape": "Of a fitted law: above 0 for a heavy tail, and below 0 for a bounded one.",
    "scgf": "The scaled cumulant generating function, from which the rate follows.",
    "bias": "An error that more repeats would not remove.",
}

_MEANINGS = [*TERMS.values()]
# The text is escaped already, so tags and entities are matched first, to be passed over.
_FOUND = re.compile(
    r"<code>.*?</code>|<[^>]*>|&\w+;|(?<![\w.-])(?:"
    + "|".join(f"({each})" for each in TERMS)
    + r")(?![\w-])",
    re.IGNORECASE,
)


def explained(text: str, seen: set[int]) -> Markup:
    """A term's first use on a page shows its meaning when it is pointed at, tapped or focused."""

    def marked(match: re.Match[str]) -> str:
        if match.lastindex is None or match.lastindex in seen:
            return match[0]
        seen.add(match.lastindex)
        meaning = escape(_MEANINGS[match.lastindex - 1])
        return f'<span class="term" tabindex="0" aria-description="{meaning}">{match[0]}</span>'

    return Markup(_FOUND.sub(marked, str(escape(text))))
