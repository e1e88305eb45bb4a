'use strict';

const Fs = require('node:fs');

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { createServer: createExample } = require('../../example/server');
const { launchChromium, until } = require('../support/programs');
const { fullServer, PASSWORD, route, script } = require('../support/server');

const { it, before, after } = (exports.lab = script(Lab.script()));

const FILES = {
    'layout.hbs': `<!doctype html><html><head><script src="/htmx.js"></script></head><body><header>Site</header>
        <a id="swap" hx-get="/list/2" hx-target="#list" hx-push-url="true">Next</a>
        <a id="boost" href="/list/3" hx-boost="true">Boosted</a>
        <a id="guarded" hx-get="/me" hx-target="#list">Mine</a>
        <div id="list">{{{content}}}</div></body></html>`,
    'list.hbs': '<p>Page {{params.page}}</p>'
};

let browser;

before(
    async () => {
        browser = await launchChromium();
    },
    { timeout: 60_000 }
);

after(() => browser?.close());

const VERSIONS = [
    [2, 'htmx.org'],
    [4, 'htmx4']
];

const serveHtmx = (server, name) =>
    route(server, '/htmx.js', {}, (_, h) =>
        h.response(Fs.readFileSync(require.resolve(`${name}/dist/htmx.js`))).type('text/javascript')
    );

for (const [version, name] of VERSIONS) {
    it(`gives an htmx ${version} swap the part, and Back, a reload and a boosted link the whole`, async (flags) => {
        const server = await fullServer(FILES, { layout: true }, { redirectTo: '/list/login' });
        serveHtmx(server, name);

        // A lifetime, so that the browser would reuse the part for the page if Vary let it.
        route(server, '/list/{page}', { template: { name: 'list', partial: true }, cacheable: { maxAge: '1h' } });
        await server.start();

        const page = await browser.newPage();
        flags.onCleanup = () => page.close();

        const shows = async (text) => {
            await until(
                () =>
                    page
                        .evaluate(
                            `document.querySelector('#list').innerText.trim() === '${text}' && typeof htmx === 'object'`
                        )
                        .catch(() => false),
                () => text
            );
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

/** Signs in to the example, and opens a contract. */
async function openContract(flags, htmxPackage) {
    const server = await createExample({ port: 0, password: PASSWORD });
    serveHtmx(server, htmxPackage);
    await server.start();

    const page = await browser.newPage();
    flags.onCleanup = () => page.close().then(() => server.stop());

    await page.goto(`${server.info.uri}/contracts/4`);
    await page.fill('[name=login]', 'demo');
    await page.fill('[name=password]', 'demo');
    await Promise.all([page.waitForURL(/contracts\/4$/), page.click('form button')]);
    return page;
}

const SWAPPED = { 'hx-post': '/contracts/4', 'hx-target': 'main' };
const WAYS = [
    ['as a plain form'],
    ...VERSIONS.flatMap(([version, name]) => [
        [`swapped by htmx ${version}`, name, SWAPPED],
        [`boosted by htmx ${version}`, name, { 'hx-boost': 'true' }]
    ])
];

for (const [way, name, attributes] of WAYS) {
    it(`brings the example's form back with all that was chosen, and says Saved once, ${way}`, async (flags) => {
        const page = await openContract(flags, name);
        if (name) {
            // The example's CSP forbids the inline style that htmx 2 would add.
            await page.evaluate(
                'document.head.append(Object.assign(document.createElement("meta"), { name: "htmx-config", content: \'{"includeIndicatorStyles":false}\' }))'
            );
            await page.addScriptTag({ url: '/htmx.js' });

            // htmx 2 swaps no 422 by default.
            await page.evaluate(
                'htmx.config.responseHandling?.unshift({ code: "422", swap: true }); window.isSameDocument = true'
            );
        }

        const submit = async () => {
            const form = await page.$('main form');
            await form.evaluate((element, added) => {
                Object.entries(added ?? {}).forEach(([attribute, value]) => element.setAttribute(attribute, value));
                globalThis.htmx?.process(element);
                element.dataset.submitted = 'true';
            }, attributes);

            await page.click('main form button');
            await page.waitForSelector('main form:not([data-submitted]) button');
            await page.waitForSelector('.htmx-settling', { state: 'detached' });
            expect([
                await page.locator('header').count(),
                await page.evaluate('window.isSameDocument === true')
            ]).to.equal([1, Boolean(name)]);
        };

        const fields = () =>
            page.evaluate('[...new FormData(document.querySelector("main form"))].slice(1).map(([, value]) => value)');

        await page.fill('[name=title]', ' ');
        await page.selectOption('[name=status]', 'Ending');
        await page.uncheck('[value=Finance]');
        await page.check('[value=Legal]');
        await page.fill('[name=notes]', 'My <notes>');
        await submit();
        expect([await page.textContent('#title-error'), await fields()]).to.equal([
            'Give the contract a title.',
            [' ', 'Ending', 'Legal', 'My <notes>']
        ]);

        await page.check('[value=Operations]');
        await submit();
        expect([await page.locator('option').count(), await fields()]).to.equal([
            3,
            [' ', 'Ending', 'Legal', 'Operations', 'My <notes>']
        ]);

        await page.fill('[name=title]', 'Tea supply');
        await submit();
        expect(await page.locator('.notice').allTextContents()).to.equal(['Saved.']);

        await page.reload();
        expect([await page.locator('.notice').count(), await fields()]).to.equal([
            0,
            ['Tea supply', 'Ending', 'Legal', 'Operations', 'My <notes>']
        ]);
    });
}

it("leaves a message waiting through a script's fetch() and an HX-Redirect", async (flags) => {
    const files = {
        'page.hbs':
            '<script src="/htmx.js"></script><form hx-boost="true" method="post" action="/save"><button>Go</button></form><p>[{{flash}}]</p>'
    };
    const server = await fullServer(files, {}, { cookie: { isSecure: false } });
    serveHtmx(server, 'htmx.org');
    route(server, '/{page}', { template: 'page' });
    route(
        server,
        '/save',
        { template: 'page' },
        async (request, h) => {
            await request.session().flash('Saved');
            return h.response({}).header('hx-redirect', '/done');
        },
        { method: 'POST' }
    );
    await server.start();

    const page = await browser.newPage();
    flags.onCleanup = () => page.close();

    await page.goto(`${server.info.uri}/start`);
    await Promise.all([page.waitForURL(/done$/), page.click('button')]);
    expect(await page.textContent('p')).to.equal('[Saved]');

    expect(
        await page.evaluate('fetch("/save", { method: "POST" }).then(() => fetch("/part")).then((res) => res.text())')
    ).to.endWith('<p>[]</p>');
    await page.reload();
    expect(await page.textContent('p')).to.equal('[Saved]');
});
