// Reads {locales, sources, values} and writes what intl-messageformat makes of
// each combination, by locale. Locales that Node has no plural rules for are left out.
import { readFileSync } from "node:fs";
import { IntlMessageFormat } from "intl-messageformat";

const { locales, sources, values } = JSON.parse(readFileSync(0, "utf8"));
const texts = {};
for (const locale of locales) {
  const known = Intl.PluralRules.supportedLocalesOf(locale)[0];
  if (known?.split("-")[0] !== locale.split("-")[0]) continue;
  texts[locale] = sources.map((source) => {
    const message = new IntlMessageFormat(source, locale, undefined, { ignoreTag: true });
    return values.map((n) => message.format({ n: Number(n), who: "female", name: "Ada" }));
  });
}
process.stdout.write(JSON.stringify({ cldr: process.versions.cldr, texts }));
