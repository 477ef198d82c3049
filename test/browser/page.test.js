// Drives the report in headless Chromium, from a file and offline. Run it with `make browser`.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { delimiter, join, resolve } from "node:path";
import { after, test } from "node:test";
import { pathToFileURL } from "node:url";
import { chromium } from "playwright-core";

const pages = resolve(import.meta.dirname, "../../build/browser");
const executablePath = process.env.CHROMIUM || ["chromium", "chromium-browser", "google-chrome"]
  .flatMap((name) => process.env.PATH.split(delimiter).map((directory) => join(directory, name))).find(existsSync);
assert(executablePath, "Chromium is not on PATH: install it, or set CHROMIUM to its path");
const browser = await chromium.launch({ executablePath, args: ["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND"] });
after(() => browser.close());

const report = JSON.parse(readFileSync(join(pages, "300.json")));
const idsOf = (items) => [...new Set(items.map((item) => item.tokenId))].sort();
const matching = (page) => page.$$eval(".token:not([hidden]) .facts code:first-child", (ids) => ids.map((id) => id.textContent).sort());
const visible = (page, selector) => page.$$eval(selector, (nodes) => nodes.filter((node) => node.checkVisibility()).length);
const openAll = (page) => page.$$eval("details", (nodes) => nodes.forEach((node) => (node.open = true)));

// Any request, script error or CSP violation fails the test that opened the page.
async function open(t, size, options = {}) {
  const context = await browser.newContext({ offline: true, viewport: { width: 1200, height: 900 }, ...options });
  const page = await context.newPage();
  const url = pathToFileURL(join(pages, size + ".html")).href;
  page.problems = [];
  page.setDefaultTimeout(120_000);
  page.on("request", (request) => request.url() === url || page.problems.push(request.url()));
  page.on("console", (message) => message.type() === "error" && page.problems.push(message.text()));
  page.on("pageerror", (error) => page.problems.push(error.message));
  t.after(async () => {
    await context.close();
    assert.deepEqual(page.problems, []);
  });
  await page.goto(url);
  return page;
}

test("the ranked fixes lead, and each shows its tokens", async (t) => {
  const page = await open(t, 300);
  assert.deepEqual(await page.locator(".action").allTextContents(), report.fixes.map((fix) => fix.action.replaceAll("`", "")));
  const first = page.locator(".fix").first();
  const box = await first.boundingBox();
  assert(box.y + box.height < 900, "the first fix is on the first screen");
  assert.match(await first.innerText(), /75 critical/);
  assert((await first.innerText()).includes(report.fixes[0].who.replaceAll("`", "")));
  await first.getByRole("button").click();
  assert.deepEqual(await matching(page), idsOf(report.findings.filter((f) => report.fixes[0].findings.includes(f.id))));
  assert(!(await page.textContent("main")).includes("`"));
});

test("search narrows everything by token, owner, role and operation", async (t) => {
  const page = await open(t, 300);
  for (const [query, wanted] of [
    ["PAYOUTS-296", (token) => token.name === "payouts-296"],
    [report.tokens[7].tokenId, (token) => token === report.tokens[7]],
    ["support@", (token) => token.owner === "support@example.com"],
    ["onboarding", (token) => token.roles.includes("pm-2")],
    ["webhooks:create", (token) => token.roles.includes("pm-3")],
  ]) {
    await page.fill("input[type=search]", query);
    const tokens = report.tokens.filter(wanted);
    assert(tokens.length > 0);
    assert.deepEqual(await matching(page), idsOf(tokens), query);
    assert.equal(await visible(page, "circle"), tokens.length);
    assert.equal(await visible(page, ".role"), new Set(tokens.flatMap((token) => token.roles)).size);
    const findings = new Set(report.findings.filter((f) => idsOf(tokens).includes(f.tokenId)).map((f) => f.id));
    assert.equal(await page.locator(".fix:not([hidden])").count(), report.fixes.filter((fix) => fix.findings.some((id) => findings.has(id))).length);
  }
  await openAll(page);
  await page.fill("input[type=search]", "payouts-300");
  assert((await visible(page, ".changes [data-rule]")) > 0, "a token that is gone is found among the changes");
  await page.fill("input[type=search]", "no such thing");
  assert.equal(await visible(page, ".token, .fix, .role, circle, .changes [data-rule]"), 0);
  assert.match(await page.textContent("#status"), /0 of 300/);
});

test("filters for severity, rule, new and muted", async (t) => {
  const page = await open(t, 300);
  for (const [choose, wanted] of [
    [() => page.selectOption("[name=severity]", "critical"), (f) => f.severity === "critical"],
    [() => page.selectOption("[name=rule]", "stale"), (f) => f.rule === "stale"],
    [() => page.selectOption("[name=muted]", "muted"), (f) => f.muted],
    [() => page.selectOption("[name=muted]", "open"), (f) => !f.muted],
    [() => page.check("[name=fresh]"), (f) => f.new],
  ]) {
    await choose();
    const findings = report.findings.filter(wanted);
    assert(findings.length > 0);
    assert.deepEqual(await matching(page), idsOf(findings));
    assert.equal(await page.locator(".token:not([hidden]) .finding:not([hidden])").count(), findings.length);
    await page.click("[type=reset]");
    await page.waitForSelector("#status:empty", { state: "attached" });
  }
  await page.click("#tokens .more");
  assert.equal(await visible(page, ".token"), 300);
});

test("the keyboard reaches a token's findings, roles, use and mute", async (t) => {
  const page = await open(t, 300, { permissions: ["clipboard-read", "clipboard-write"] });
  const tabTo = async (selector) => {
    for (let presses = 0; !(await page.locator(selector + ":focus").count()); presses++) {
      assert(presses < 30, "Tab does not reach " + selector);
      await page.keyboard.press("Tab");
    }
    assert.equal(await page.$eval(":focus", (node) => getComputedStyle(node).outlineStyle), "solid");
  };
  await page.keyboard.press("/");
  await page.keyboard.type("payouts-296");
  for (const control of ["[name=severity]", "[name=rule]", "[name=muted]", "[name=fresh]", ".fix button", ".token summary"]) await tabTo(control);
  await page.keyboard.press("Enter");
  assert.match(await page.innerText(".token[open]"), /Roles: Treasury · Use: .*toxic-combination/s);
  await page.waitForSelector(".finding button");
  await tabTo(".finding button");
  await page.keyboard.press("Enter");
  await page.getByText("Copied").waitFor();
  assert.match(await page.evaluate(() => navigator.clipboard.readText()), /^ {2}- \{token: "to-aaaaa-bbbbb-0+296", rule: /);
});

test("names stay text, and the CSP stops any other script", async (t) => {
  const page = await open(t, 10);
  assert.equal(await page.locator("img").count(), 0);
  assert.match(await page.innerText("#tokens"), /<\/script><img src=x/);
  assert.deepEqual(page.problems, []);
  const refusal = page.waitForEvent("console");
  await page.evaluate(() => document.body.append(Object.assign(document.createElement("script"), { textContent: "document.title = 'run'" })));
  await refusal;
  assert.match(page.problems.pop(), /Content Security Policy/);
  assert.match(await page.title(), /^Dfns token audit/);
});

test("the page is whole with scripts off", async (t) => {
  const page = await open(t, 300, { javaScriptEnabled: false });
  assert.equal(await visible(page, "input, select, button"), 0);
  assert.equal(await visible(page, ".token"), 300);
  assert.equal(await visible(page, ".fix"), report.fixes.length);
  await page.locator(".token summary").first().click();
  assert((await visible(page, "pre")) > 0);
  await openAll(page);
  assert.equal(await visible(page, ".finding"), report.findings.length);
});

for (const colorScheme of ["light", "dark"]) {
  test(`all text has a contrast of 4.5 in ${colorScheme}`, async (t) => {
    const page = await open(t, 10, { colorScheme });
    await openAll(page);
    const { ground, faint } = await page.evaluate(() => {
      const luminance = (colour) => colour.match(/[\d.]+/g).slice(0, 3).map((value) => value / 255)
        .reduce((sum, c, i) => sum + [0.2126, 0.7152, 0.0722][i] * (c <= 0.04045 ? c / 12.92 : ((c + 0.055) / 1.055) ** 2.4), 0);
      const behind = (node) => {
        const colour = getComputedStyle(node).backgroundColor;
        return colour === "rgba(0, 0, 0, 0)" ? behind(node.parentElement) : luminance(colour);
      };
      const faint = [...document.querySelectorAll("body *")].filter((node) => {
        const [ink, paper] = [luminance(getComputedStyle(node)[node.matches("text") ? "fill" : "color"]), behind(node)];
        return node.textContent && (Math.max(ink, paper) + 0.05) / (Math.min(ink, paper) + 0.05) < 4.5;
      });
      return { ground: behind(document.body), faint: faint.map((node) => node.outerHTML.slice(0, 80)) };
    });
    assert.deepEqual(faint, []);
    assert.equal(ground < 0.5, colorScheme === "dark");
    await page.screenshot({ path: join(pages, `10-${colorScheme}.png`), fullPage: true, clip: { x: 0, y: 0, width: 1200, height: 1600 } });
  });
}

test("nothing scrolls sideways at 390 px", async (t) => {
  const page = await open(t, 300, { viewport: { width: 390, height: 1500 } });
  await page.screenshot({ path: join(pages, "300-phone.png") });
  await page.click("#tokens .more");
  await openAll(page);
  assert.deepEqual(await page.$$eval("html, body, body :not(svg *, option)", (nodes) => nodes
    .filter((node) => node.getBoundingClientRect().right > 390 || (node.clientWidth && node.scrollWidth > node.clientWidth + 1))
    .map((node) => node.outerHTML.slice(0, 80))), []);
});

test("300 tokens print, with every finding, on at most 36 A4 pages", async (t) => {
  const page = await open(t, 300);
  const path = join(pages, "300.pdf");
  await page.screenshot({ path: join(pages, "300.png") });
  await page.pdf({ path, format: "A4" });
  const printed = execFileSync("pdftotext", ["-raw", path, "-"], { encoding: "utf8" });
  const sheets = printed.split("\f").length - 1;
  t.diagnostic(`${sheets} pages for ${report.findings.length} findings`);
  assert(idsOf(report.findings).length > 250);
  assert(sheets <= 36, `${sheets} pages`);
  assert.deepEqual(idsOf(report.tokens).filter((id) => !printed.includes(id)), []);
  assert.equal(printed.match(/^(critical|high|medium|low|muted) ?· ?[a-z]/gm).length, report.findings.length);
});

const rows = (page) => page.$$eval(".token.shown .name b", (names) => names.map((name) => name.textContent));
const row = (page, name) => page.locator(".token").filter({ has: page.locator(".name b", { hasText: name }) });

test("only a token that passes every rule looks clean", async (t) => {
  const page = await open(t, "partial");
  const badges = await page.$$eval(".token", (nodes) => nodes.map((node) => [".name b", ".tag"].map((part) => node.querySelector(part).textContent).join(" ")));
  assert.deepEqual(badges, ["current critical", "previous critical", "payer high", "omar@example.com high", "lost low", "doubtful unknown", "pm-9 unknown", "reader clean"]);
  assert.deepEqual(await page.$$eval("circle.clean", (dots) => dots.map((dot) => dot.dataset.id)), ["to-reader"]);
  assert.equal(await page.innerText("#undecided"), "Some rules are unknown for 23 of 27 tokens.");
  assert((await page.locator("#undecided").boundingBox()).y < 300);
  await openAll(page);
  await page.screenshot({ path: join(pages, "partial.png"), fullPage: true });
  assert.match(await row(page, "doubtful").innerText(), /Unknown: unused-write\. For lack of: action-log/);
  await row(page, "doubtful").getByRole("link", { name: "action-log" }).click();
  assert.match(await page.innerText(":target"), /The action log was denied.*Grant Auth:Logs:Read/s);
  assert.equal((await page.textContent("main")).split("Grant Auth:Logs:Read").length, 2);
  await page.selectOption("[name=severity]", "unknown");
  assert.deepEqual(await rows(page), ["lost", "doubtful", "pm-9"]);
});

test("a finding's history and the policy are shown", async (t) => {
  const page = await open(t, "partial");
  await openAll(page);
  assert.match(await row(page, "payer").innerText(), /One more wallet is open\. First seen 2026-11-01/);
  assert.match(await row(page, "lost").locator("summary").innerText(), /provisional/);
  assert.match(await page.innerText("#policy"), /policy\.yaml.*0abc.*changed.*stale for 2 tokens on role pm-7/s);
});

test("each open wallet is listed once with its reason, up to a stated limit", async (t) => {
  const page = await open(t, "partial");
  assert.match(await page.innerText("#wallets"), /\(1001\).*first 1000\. The JSON.*new deposit-1000.*tagged cold.*unchecked deposit-0001/s);
  assert.equal(new Set(await page.locator(".wallet small").allTextContents()).size, 1000);
  await page.click("#wallets .more");
  assert.equal(await visible(page, ".wallet"), 210);
});

test("search finds a managed token's owner, and any word that an entry shows", async (t) => {
  const page = await open(t, "partial");
  for (const [query, wanted] of [
    ["maria@", ["current", "previous"]],
    ["over-permissioned", ["current", "previous"]],
    ["an unexpected key", ["omar@example.com"]],
    ["wa-1/transfers", ["payer"]],
    ["log was denied", ["lost", "doubtful", "pm-9"]],
    ["deposit-0777", ["payer"]],
  ]) {
    await page.fill("input[type=search]", query);
    assert.deepEqual(await rows(page), wanted, query);
  }
  assert.equal(await visible(page, ".wallet"), 1);
});

test("Show tokens drops an old search, and the fix keeps its number", async (t) => {
  const page = await open(t, "partial");
  await page.fill("input[type=search]", "mend f2");
  assert.deepEqual(await page.locator(".fix.shown .rank").allInnerTexts(), ["2"]);
  await page.click(".fix.shown button");
  assert.equal(await page.inputValue("input[type=search]"), "");
  assert.deepEqual(await rows(page), ["payer"]);
  assert.deepEqual(await page.locator(".fix.shown .rank").allInnerTexts(), ["2"]);
});

test("Back restores the rows with the controls", async (t) => {
  const page = await open(t, "partial");
  for (const [choose, wanted] of [
    [() => page.selectOption("[name=severity]", "high"), ["payer", "omar@example.com"]],
    [() => page.fill("input[type=search]", "omar"), ["omar@example.com"]],
    [() => page.click(".fix.shown button"), ["omar@example.com"]],
  ]) {
    await choose();
    const status = await page.textContent("#status");
    await page.goto("about:blank");
    await page.goBack();
    await page.getByText(status).waitFor({ timeout: 10_000 });
    assert.deepEqual(await rows(page), wanted);
  }
});

test("Back from a link within the page leaves the rows and the controls agreeing", async (t) => {
  const page = await open(t, "partial");
  await page.selectOption("[name=severity]", "critical");
  await page.click("nav [href='#roles']");
  await page.selectOption("[name=severity]", "low");
  await page.goBack();
  await page.evaluate(() => new Promise((done) => requestAnimationFrame(() => setTimeout(done))));
  assert.deepEqual(await rows(page), { critical: ["current", "previous"], low: ["lost"] }[await page.inputValue("[name=severity]")]);
});

test("the counts agree with the rows", async (t) => {
  const page = await open(t, "partial");
  assert.match(await page.innerText("header"), /27 tokens/);
  assert.match(await page.innerText(".lead"), /^Act now on 3 tokens and 1 secret, person or key with/);
  await page.selectOption("[name=severity]", "critical");
  assert.match(await page.innerText("#status"), /^Showing 2 of 27 tokens, and 0 of 1 secrets, people or keys\. Their findings: 1 open, 0 muted/);
});

test("print keeps a finding's fix, its use and its new mark", async (t) => {
  const page = await open(t, "partial");
  const path = join(pages, "partial.pdf");
  await page.pdf({ path, format: "A4" });
  const printed = execFileSync("pdftotext", ["-raw", path, "-"], { encoding: "utf8" }).replace(/\s+/g, " ");
  assert.match(printed, /Use: wrote to \/wallets\/wa-1\/transfers high · unguarded-funds new Can sign\..*? Fix: Guard the wallets\./);
  assert.match(printed, /Unknown: unused-write.*deposit-0998/);
});

test("on a phone the chart's labels are full size, whole and apart", async (t) => {
  const page = await open(t, "partial", { viewport: { width: 360, height: 800 } });
  await page.locator("figure").screenshot({ path: join(pages, "chart-phone.png") });
  const [frame, ...labels] = await page.$$eval("svg, svg text", (nodes) => nodes.map((node) => node.getBoundingClientRect().toJSON()));
  assert(labels.length > 5);
  for (const [i, a] of labels.entries()) {
    assert(a.height >= 12 && a.left >= frame.left && a.right <= frame.right, JSON.stringify(a));
    assert(labels.slice(i + 1).every((b) => a.right <= b.left || b.right <= a.left || a.bottom <= b.top || b.bottom <= a.top), JSON.stringify(a));
  }
});

test("10,000 tokens are searched whole, and laid out 50 at a time", async (t) => {
  const page = await open(t, 10000);
  t.diagnostic(`loaded in ${await page.evaluate(() => Math.round(performance.getEntriesByType("navigation")[0].domComplete))} ms`);
  assert.equal(await visible(page, ".token"), 50);
  await page.screenshot({ path: join(pages, "10000.png") });
  const began = performance.now();
  await page.fill("input[type=search]", "ledger-9999");
  await page.evaluate(() => new Promise(requestAnimationFrame));
  t.diagnostic(`searched in ${Math.round(performance.now() - began)} ms`);
  assert.deepEqual(await matching(page), ["to-aaaaa-bbbbb-0000000000009999"]);
});
