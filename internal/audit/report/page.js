"use strict";
document.documentElement.classList.add("scripted");

addEventListener("DOMContentLoaded", () => {
  const all = (selector, within = document) => [...within.querySelectorAll(selector)];
  function childrenOf(node) {
    const children = [];
    for (let child = node.firstElementChild; child; child = child.nextElementSibling) children.push(child);
    return children;
  }
  const fold = (words) => words.normalize("NFC").toLowerCase();
  const form = document.getElementById("filters");
  const status = document.getElementById("status");
  const compared = !form.elements.fresh.disabled;

  // Only a search needs the words, and a large page has megabytes of them.
  const words = new Map();
  function says(node, phrase) {
    if (phrase && !words.has(node)) words.set(node, fold(node.textContent));
    return !phrase || words.get(node).includes(phrase);
  }

  const roles = all(".role");
  const targets = new Map([...roles, ...all(".fact")].map((node) => ["#" + node.id, node]));
  const fixes = all(".fix");
  const wallets = all(".wallet");
  const dots = all("circle");
  const changes = all(".changes [data-rule]");
  const tokens = all(".token").map((node) => {
    // Walking the children is several times quicker than a selector for each of 10,000 tokens.
    const [, facts, ...findings] = childrenOf(node);
    const undecided = findings.at(-1)?.className === "undecided" ? findings.pop() : null;
    const links = [facts, undecided].filter(Boolean).flatMap(childrenOf).filter((part) => part.localName === "a");
    return {
      node,
      id: facts.firstElementChild.textContent,
      count: Number(node.dataset.tokens),
      linked: links.map((link) => targets.get(link.getAttribute("href"))),
      unknownRules: undecided?.dataset.rules.split(", "),
      findings,
    };
  });
  const opensWallets = (finding) => finding.dataset.rule === "unguarded-funds";
  const fixesOf = (finding) => finding.dataset.fixes.split(" ").filter(Boolean).map((index) => fixes[index]);
  const hide = (node, hidden) => node.toggleAttribute("hidden", hidden);

  // A long list is laid out a part at a time, which keeps the page quick. Paper gets all of it.
  function pager(section, first, step) {
    const more = document.querySelector(section + " .more");
    let items = [];
    let shown = [];
    function show(count) {
      shown.forEach((node) => node.classList.remove("shown"));
      shown = items.slice(0, count);
      shown.forEach((node) => node.classList.add("shown"));
      more.hidden = shown.length === items.length;
      more.textContent = `Show more (${items.length - shown.length} left)`;
    }
    more.addEventListener("click", () => {
      const next = items[shown.length];
      show(shown.length + step);
      (next.querySelector("summary, button") ?? next).focus();
    });
    return (matching) => {
      items = matching;
      show(first);
    };
  }
  const showFixes = pager("#fixes", 5, 50);
  const showTokens = pager("#tokens", 50, 500);
  const showWallets = pager("#wallets", 10, 200);

  function countEntries(matching) {
    const tokensIn = (entries) => entries.reduce((sum, entry) => sum + entry.count, 0);
    const othersIn = (entries) => entries.filter((entry) => entry.count === 0).length;
    const others = othersIn(tokens) ? `, and ${othersIn(matching)} of ${othersIn(tokens)} secrets, people or keys` : "";
    return `Showing ${tokensIn(matching)} of ${tokensIn(tokens)} tokens${others}.`;
  }

  // A finding that a secret's tokens share counts once, under the token that it names.
  function countFindings(findings) {
    const own = findings.filter((finding) => !finding.hasAttribute("data-shared"));
    const muted = own.filter((finding) => finding.hasAttribute("data-muted")).length;
    return `Their findings: ${own.length - muted} open, ${muted} muted.`;
  }

  // The form holds all of the state, so that the browser's Back restores it.
  function narrow() {
    const { query, severity, rule, muted, fresh, fix } = form.elements;
    const chosenFix = fixes[fix.value];
    const phrase = fold(query.value.trim());
    const wanted = { severity: severity.value, rule: rule.value, muted: muted.value, fresh: fresh.checked };
    const filtered = Boolean(chosenFix || Object.values(wanted).some(Boolean));
    const passes = (finding) =>
      (!wanted.severity || finding.dataset.severity === wanted.severity) &&
      (!wanted.rule || finding.dataset.rule === wanted.rule) &&
      (!wanted.muted || finding.hasAttribute("data-muted") === (wanted.muted === "muted")) &&
      (!wanted.fresh || (compared && finding.hasAttribute("data-new"))) &&
      (!chosenFix || fixesOf(finding).includes(chosenFix));

    const wantsUnknown = wanted.severity === "unknown" && !wanted.muted && !wanted.fresh;
    const namedWallets = new Set(wallets.filter((wallet) => phrase && says(wallet, phrase)));
    const inView = new Set();
    const findingsInView = [];
    const matching = tokens.filter((token) => {
      const named = says(token.node, phrase) || token.linked.some((node) => says(node, phrase));
      const findings = token.findings.filter((finding) => (named || (namedWallets.size > 0 && opensWallets(finding))) && passes(finding));
      const unknown = wantsUnknown && token.unknownRules && (!wanted.rule || token.unknownRules.includes(wanted.rule));
      const matches = findings.length > 0 || (named && (!filtered || Boolean(unknown)));
      hide(token.node, !matches);
      if (matches) {
        token.findings.forEach((finding) => hide(finding, !findings.includes(finding)));
        [token.id, ...token.linked, ...findings.flatMap(fixesOf)].forEach((related) => inView.add(related));
        findingsInView.push(...findings);
      }
      return matches;
    });

    const narrowed = filtered || phrase !== "";
    const belongs = (node) => inView.has(node) || (!filtered && says(node, phrase));
    const allWallets = !narrowed || (namedWallets.size === 0 && findingsInView.some(opensWallets));
    fixes.forEach((fix) => hide(fix, chosenFix ? fix !== chosenFix : !belongs(fix)));
    dots.forEach((dot) => hide(dot, !inView.has(dot.dataset.id)));
    roles.forEach((role) => hide(role, !belongs(role)));
    wallets.forEach((wallet) => hide(wallet, !allWallets && !namedWallets.has(wallet)));
    for (const change of changes) {
      const { id, level, rule: itsRule } = change.dataset;
      const named = fold(change.textContent + id).includes(phrase) || (id !== "" && inView.has(id));
      const excluded = (wanted.rule && wanted.rule !== itsRule) || (wanted.severity && wanted.severity !== level) ||
        (wanted.muted && (wanted.muted === "muted") !== (level === "muted")) || wanted.fresh || chosenFix;
      hide(change, !named || Boolean(excluded));
    }
    showFixes(fixes.filter((fix) => !fix.hidden));
    showTokens(matching.map((token) => token.node));
    showWallets(wallets.filter((wallet) => !wallet.hidden));
    const parts = [
      chosenFix && `For fix ${Number(fix.value) + 1}.`,
      countEntries(matching),
      !wantsUnknown && countFindings(findingsInView),
      namedWallets.size > 0 && `Open wallets that match: ${namedWallets.size}.`,
      "Totals, and what a fix clears, count the whole report.",
    ];
    status.textContent = narrowed ? parts.filter(Boolean).join(" ") : "";
  }

  // Narrowing again for the same fields would fold up what "Show more" has shown.
  let applied;
  function update() {
    const fields = String(new URLSearchParams(new FormData(form)));
    if (fields !== applied) narrow();
    applied = fields;
  }

  form.addEventListener("input", () => {
    form.elements.fix.value = "";
    update();
  });
  form.addEventListener("submit", (event) => event.preventDefault());
  // The browser empties or restores the fields after each of these events.
  form.addEventListener("reset", () => setTimeout(update));
  addEventListener("pageshow", () => setTimeout(update));
  addEventListener("popstate", () => setTimeout(update));
  document.querySelector("#fixes ol").addEventListener("click", ({ target }) => {
    if (!target.matches("button")) return;
    form.reset();
    form.elements.fix.value = fixes.indexOf(target.closest(".fix"));
    update();
    document.querySelector(".token.shown summary")?.focus();
  });
  addEventListener("keydown", (event) => {
    if (event.key !== "/" || event.target === form.elements.query) return;
    event.preventDefault();
    form.elements.query.focus();
  });

  // A token gets its buttons when it is first opened.
  document.getElementById("tokens").addEventListener("toggle", ({ target }) => {
    for (const mute of all("pre:last-child", target)) {
      const copy = Object.assign(document.createElement("button"), { type: "button", textContent: "Copy mute" });
      copy.addEventListener("click", async () => {
        getSelection().selectAllChildren(mute);
        try {
          await navigator.clipboard.writeText(mute.textContent + "\n");
          copy.textContent = "Copied";
        } catch {
          copy.textContent = "Selected: now copy it";
        }
      });
      mute.after(copy);
    }
  }, true);

  update();
  document.documentElement.classList.add("ready");
});
