'use strict';

const Fs = require('node:fs');

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { createServer: createExample } = require('../../example/server');
const { launchChromium, until } = require('../support/programs');
const { fullServer, PASSWORD, route, script } = require('../support/server');

const { describe, it, before, after } = (exports.lab = script(Lab.script()));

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

const PACKAGES = { 'htmx 2': 'htmx.org', 'htmx 4': 'htmx4' };

function serveHtmx(server, name) {
    const source = Fs.readFileSync(require.resolve(`${name}/dist/htmx.js`));
    route(server, '/htmx.js', {}, (_, h) => h.response(source).type('text/javascript'));
}

/** Starts the server, and opens one of its pages. */
async function open(flags, server, path) {
    await server.start();

    const page = await browser.newPage();
    flags.onCleanup = () => page.close().then(() => server.stop());

    await page.goto(server.info.uri + path);
    return page;
}

for (const [version, name] of Object.entries(PACKAGES)) {
    describe(`a list under ${version}`, () => {
        /** Opens the first page of the list, and swaps the second in. Gives the swap's response too. */
        async function openAndSwap(flags) {
            const server = await fullServer(FILES, { layout: true }, { redirectTo: '/list/login' });
            serveHtmx(server, name);

            // A lifetime, so that the browser would reuse the part for the page if Vary let it.
            route(server, '/list/{page}', { template: { name: 'list', partial: true }, cacheable: { maxAge: '1h' } });

            const page = await open(flags, server, '/list/1');
            const [part] = await Promise.all([page.waitForResponse(/list\/2/), page.click('#swap')]);
            await expectWholePage(page, 'Page 2');
            return { page, part };
        }

        async function expectWholePage(page, text) {
            const isShown = `document.querySelector('#list').innerText.trim() === '${text}' && typeof htmx === 'object'`;
            await until(
                () => page.evaluate(isShown).catch(() => false),
                () => text
            );

            expect(await page.locator('header').count(), text).to.equal(1);
        }

        it('gives a swap the part', async (flags) => {
            const { part } = await openAndSwap(flags);

            expect(await part.text()).to.equal('<p>Page 2</p>');
        });

        it("gives Back and a reload the whole page at the part's URL", async (flags) => {
            const { page } = await openAndSwap(flags);

            await page.goto(new URL('/htmx.js', page.url()).href);
            await page.evaluate('history.back()');

            await expectWholePage(page, 'Page 2');

            await page.reload();

            await expectWholePage(page, 'Page 2');
        });

        it('gives a boosted link and a history restore the whole page', async (flags) => {
            const { page } = await openAndSwap(flags);

            await page.click('#boost');

            await expectWholePage(page, 'Page 3');

            // Without its snapshots, htmx 2 asks the server to restore history, as htmx 4 always does.
            await page.evaluate('sessionStorage.removeItem("htmx-history-cache"); history.back()');

            await expectWholePage(page, 'Page 2');
        });

        it('leaves for the login page when a swap needs a session', async (flags) => {
            const { page } = await openAndSwap(flags);

            await page.click('#guarded');

            await expectWholePage(page, 'Page login');
            expect(page.url()).to.endWith('/list/login?next=%2Flist%2F2');
        });
    });
}

describe("the example's form", () => {
    const WAYS = { 'as a plain form': {} };
    for (const [version, name] of Object.entries(PACKAGES)) {
        WAYS[`swapped by ${version}`] = { name, attributes: { 'hx-post': '/contracts/4', 'hx-target': 'main' } };
        WAYS[`boosted by ${version}`] = { name, attributes: { 'hx-boost': 'true' } };
    }

    /** Signs in to the example, and opens a contract. */
    async function openContract(flags, { name }) {
        const server = await createExample({ port: 0, password: PASSWORD });
        if (name) {
            serveHtmx(server, name);
        }

        const page = await open(flags, server, '/contracts/4');
        await page.fill('[name=login]', 'demo');
        await page.fill('[name=password]', 'demo');
        await Promise.all([page.waitForURL(/contracts\/4$/), page.click('form button')]);

        if (name) {
            await addHtmx(page);
        }

        return page;
    }

    async function addHtmx(page) {
        // The example's CSP forbids the inline style that htmx 2 would add.
        const config = JSON.stringify({ name: 'htmx-config', content: '{"includeIndicatorStyles":false}' });
        await page.evaluate(`document.head.append(Object.assign(document.createElement('meta'), ${config}))`);
        await page.addScriptTag({ url: '/htmx.js' });

        // htmx 2 swaps no 422 by default.
        await page.evaluate(
            'htmx.config.responseHandling?.unshift({ code: "422", swap: true }); window.isSameDocument = true'
        );
    }

    /** Sends the form and waits for the next one. Under htmx the document must stay, with its one layout. */
    async function submit(page, { name, attributes = {} }) {
        const form = await page.$('main form');
        await form.evaluate((element, added) => {
            Object.entries(added).forEach(([attribute, value]) => element.setAttribute(attribute, value));
            globalThis.htmx?.process(element);
            element.dataset.submitted = 'true';
        }, attributes);

        await page.click('main form button');
        await page.waitForSelector('main form:not([data-submitted]) button');
        await page.waitForSelector('.htmx-settling', { state: 'detached' });

        expect(await page.locator('header').count()).to.equal(1);
        expect(await page.evaluate('window.isSameDocument === true')).to.equal(Boolean(name));
    }

    /** The form's values, without the hidden version that comes first. */
    function fieldsOf(page) {
        return page.evaluate('[...new FormData(document.querySelector("main form")).values()].slice(1)');
    }

    for (const [title, way] of Object.entries(WAYS)) {
        it(`keeps all that was chosen until it is saved, ${title}`, async (flags) => {
            const page = await openContract(flags, way);

            await page.fill('[name=title]', ' ');
            await page.selectOption('[name=status]', 'Ending');
            await page.uncheck('[value=Finance]');
            await page.check('[value=Legal]');
            await page.fill('[name=notes]', 'My <notes>');
            await submit(page, way);

            expect(await page.textContent('#title-error')).to.equal('Give the contract a title.');
            expect(await fieldsOf(page)).to.equal([' ', 'Ending', 'Legal', 'My <notes>']);

            await page.check('[value=Operations]');
            await submit(page, way);

            expect(await page.locator('option').count()).to.equal(3);
            expect(await fieldsOf(page)).to.equal([' ', 'Ending', 'Legal', 'Operations', 'My <notes>']);

            await page.fill('[name=title]', 'Tea supply');
            await submit(page, way);

            expect(await page.locator('.notice').allTextContents()).to.equal(['Saved.']);

            await page.reload();

            expect(await page.locator('.notice').count()).to.equal(0);
            expect(await fieldsOf(page)).to.equal(['Tea supply', 'Ending', 'Legal', 'Operations', 'My <notes>']);
        });
    }
});

describe('a flash message', () => {
    const PAGE = `<script src="/htmx.js"></script>
        <form hx-boost="true" method="post" action="/save"><button>Go</button></form>
        <p>[{{flash}}]</p>`;

    async function save(request, h) {
        await request.session().flash('Saved');
        return h.response({}).header('hx-redirect', '/done');
    }

    async function openStart(flags) {
        const server = await fullServer({ 'page.hbs': PAGE }, {}, { cookie: { isSecure: false } });
        serveHtmx(server, 'htmx.org');
        route(server, '/{page}', { template: 'page' });
        route(server, '/save', { template: 'page' }, save, { method: 'POST' });
        return open(flags, server, '/start');
    }

    it('waits through an HX-Redirect', async (flags) => {
        const page = await openStart(flags);

        await Promise.all([page.waitForURL(/done$/), page.click('button')]);

        expect(await page.textContent('p')).to.equal('[Saved]');
    });

    it("waits through a script's fetch()", async (flags) => {
        const page = await openStart(flags);
        await page.evaluate('fetch("/save", { method: "POST" }).then(() => true)');

        const part = await page.evaluate('fetch("/part").then((res) => res.text())');
        await page.reload();

        expect(part).to.endWith('<p>[]</p>');
        expect(await page.textContent('p')).to.equal('[Saved]');
    });
});
