// Order the results of a search. Sphinx scores a page only by whether the words are on it, so a
// page that is about a topic would tie with every page that mentions it.

// What readers look for, where the page's title may not say it.
const KEYWORDS = {
  "guides/rates": "TFR ASFR total fertility rate province",
  "guides/maps": "map peta",
  "guides/paper": "Word docx table",
  "guides/coale-mcneil": "age first marriage",
  "guides/sdki": "SDKI DHS",
  "guides/standard-errors": "standard error confidence interval",
  "generated/ctglm.rates": "TFR ASFR total fertility rate province",
  "generated/ctglm.plots.choropleth": "map",
  "generated/ctglm.write_table": "Word docx Excel LaTeX",
};

function stems(text) {
  const stemmer = new Stemmer();
  return splitQuery(text.toLowerCase()).map((word) => stemmer.stemWord(word));
}

// The share of the query's words that are in a text.
function shareIn(text, query) {
  const found = new Set(stems(text));
  const words = stems(splitQuery(query).filter((word) => !stopwords.has(word)).join(" "));
  return words.filter((word) => found.has(word)).length / (words.length || 1);
}

var Scorer = {
  title: 15,
  partialTitle: 7,
  term: 5,
  partialTerm: 2,

  score: ([page, title, anchor, , score]) => {
    const query = (new URLSearchParams(location.search).get("q") ?? "").trim().toLowerCase();
    const isName = page.startsWith("generated/");
    // A link to a section has the title "page > section". Its page is listed too.
    if (anchor) return score + 10;
    if (isName && /[._]/.test(query) && `.${title.toLowerCase()}`.endsWith(`.${query}`)) return 200;
    const about = 20 * shareIn(title, query) + 40 * shareIn(KEYWORDS[page] ?? "", query) ** 2;
    if (isName) return score + about - title.split(".").length;
    return score + about + (page.startsWith("reference/") ? 4 : 8);
  },
};
