'use strict';

const Fs = require('node:fs');

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { launchChromium, until } = require('../support/programs');
const { fullServer, route, script } = require('../support/server');

const { it, before, after } = exports.lab = script(Lab.script());

const FILES = {
    'layout.hbs': `<!doctype html><html><head><script src="/htmx.js"></script></head><body><header>Site</header>
        <a id="swap" hx-get="/list/2" hx-target="#list" hx-push-url="true">Next</a>
        <a id="boost" href="/list/3" hx-boost="true">Boosted</a>
        <a id="guarded" hx-get="/me" hx-target="#list">Mine</a>
        <div id="list">{{{content}}}</div></body></html>`,
    'list.hbs': '<p>Page {{params.page}}</p>'
};

let browser;

before(async () => {
    browser = await launchChromium();
}, { timeout: 60_000 });

after(() => browser?.close());

for (const [version, name] of [[2, 'htmx.org'], [4, 'htmx4']]) {
    it(`gives an htmx ${version} swap the part, and Back, a reload and a boosted link the whole`, async (flags) => {
        const server = await fullServer(FILES, { layout: true }, { redirectTo: '/list/login' });
        route(server, '/htmx.js', {}, (_, h) => h.response(Fs.readFileSync(require.resolve(`${name}/dist/htmx.js`))).type('text/javascript'));

        // A lifetime, so that the browser would reuse the part for the page if Vary let it.
        route(server, '/list/{page}', { template: { name: 'list', partial: true }, cacheable: { maxAge: '1h' } });
        await server.start();

        const page = await browser.newPage();
        flags.onCleanup = () => page.close();

        const shows = async (text) => {
            await until(() => page.evaluate(`document.querySelector('#list').innerText.trim() === '${text}' && typeof htmx === 'object'`).catch(() => false), () => text);
            expect(await page.locator('header').count()).to.equal(1);
        };

        await page.goto(`${server.info.uri}/list/1`);
        const [part] = await Promise.all([page.waitForResponse(/list\/2/), page.click('#swap')]);
        expect(await part.text()).to.equal('<p>Page 2</p>');
        await shows('Page 2');

        await page.goto(`${server.info.uri}/htmx.js`);
        await page.evaluate('history.back()');
        await shows('Page 2');
        await page.reload();
        await shows('Page 2');

        // Without its snapshots, htmx 2 asks the server to restore history, as htmx 4 always does.
        await page.click('#boost');
        await shows('Page 3');
        await page.evaluate('sessionStorage.removeItem("htmx-history-cache"); history.back()');
        await shows('Page 2');

        await page.click('#guarded');
        await shows('Page login');
        expect(page.url()).to.endWith('/list/login?next=%2Flist%2F2');
    });
}
