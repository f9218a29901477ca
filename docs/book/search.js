// Ranks the results of a search: the manual first, then the tutorials, the course, and the rest.
var Scorer = {
  objNameMatch: 11,
  objPartialMatch: 6,
  objPrio: { 0: 15, 1: 5, 2: -5 },
  objPrioDefault: 0,
  title: 15,
  partialTitle: 7,
  term: 5,
  partialTerm: 2,
  score: ([page, , , , score]) => {
    const parts = [/^nbs\/course\//, /^nbs\/tutorials\//, /^(docs\/[^/]+|README)$/];
    return score + 1000 * (1 + parts.findIndex((part) => part.test(page)));
  },
};
