/** Adapts Sphinx's search to the book: its spellings, the order of the hits, and their excerpts. */

const BRITISH = [
  [/([iy])z(?=[aei])/, "$1s"], // regularization, analyze
  [/or(?=(s|ed|ing|hoods?)?$)/, "our"], // color, neighborhood
  [/ter(?=s?$)/, "tre"], // center
  [/ter(?=ed$|ing$)/, "tr"],
  [/l(?=ed$|ing$)/, "ll"], // modeled
  [/^artif(?=act)/, "artef"],
  [/^gray/, "grey"],
  [/^license/, "licence"],
];
const stemmer = new Stemmer();
const stemOf = (word) => stemmer.stemWord(word);

function isInBook(word) {
  const { terms, titleterms } = Search._index;
  return [terms, titleterms].some((index) => Object.hasOwn(index, stemOf(word)));
}

/** A rule applies only if the book has the word that it gives, which spares "size" and "error". */
function british(word) {
  const variants = BRITISH.map(([american, ours]) => word.replace(american, ours));
  return variants.find((variant) => variant !== word && isInBook(variant)) ?? word;
}

const parseQuery = Search._parseQuery;
Search._parseQuery = (typed) => {
  const query = typed.toLowerCase().replace(/(psi|ψ)[- ]?do[- ]?net/g, "ψdonet");
  const [text, stems, excluded, words, names] = parseQuery(query.replace(/[a-z]{4,}/g, british));
  // The package's names have no Greek letters.
  const spelled = new Set([...names].map((name) => name.replace("ψ", "psi")));
  const isCode = /\w[._]\w/.test(typed);
  Scorer.score = ([page, title, , , score]) => {
    const isInTitle = [...stems].every((stem) => title.toLowerCase().includes(stem));
    const isWantedKind = page.startsWith("book/api") === isCode;
    return score + 10 * isInTitle + 1000 * isWantedKind;
  };
  return [text, stems, excluded, words, spelled];
};

/** One hit for each page of the book, under its own title: a section's may hold raw TeX. */
const performSearch = Search._performSearch;
Search._performSearch = (...query) => {
  const best = new Map(); // Sphinx lists the best hit last.
  for (const [page, title, anchor, description, ...rest] of performSearch(...query)) {
    const key = description ? title : page; // Only the package's names have a description.
    best.delete(key);
    best.set(key, [page, title.split(" > ")[0], anchor, description, ...rest]);
  }
  return [...best.values()];
};

/** The paragraph that has most of the words, with its formulas set. The hit's link leads there. */
Search.makeSearchSummary = (source, stems, anchor) => {
  const page = new DOMParser().parseFromString(source, "text/html");
  const place = page.getElementById(anchor.slice(1)) ?? page.querySelector("article");
  const scope = place.matches("dt") ? place.nextElementSibling : place; // A term of the glossary
  const count = (part) => [...stems].filter((stem) => part.textContent.toLowerCase().includes(stem));
  const parts = [...scope.querySelectorAll("p:not(.admonition-title, .rubric, table p)")];
  const best = parts.sort((a, b) => count(b).length - count(a).length)[0];
  const excerpt = Object.assign(document.createElement("p"), { className: "context" });
  if (!best) return excerpt;
  for (const link of best.querySelectorAll("a")) link.replaceWith(...link.childNodes);
  excerpt.append(...best.childNodes);
  // Sphinx puts the excerpt into the page when we return.
  queueMicrotask(() => {
    const [link, isFound] = [excerpt.previousElementSibling, count(excerpt).length > 0];
    const isAboutIt = count(link).length === stems.size;
    if (!anchor && isFound && !isAboutIt) link.hash = best.closest("[id]").id;
    MathJax.startup.promise = MathJax.startup.promise.then(() => MathJax.typesetPromise([excerpt]));
  });
  return excerpt;
};
