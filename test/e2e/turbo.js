'use strict';

// The samples of docs/view.md, under Turbo in Chromium.

const Fs = require('node:fs');

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { launchChromium } = require('../support/programs');
const { route, script } = require('../support/server');
const { manualTemplates, runManual } = require('../support/view-manual');

const { describe, it, before, after } = (exports.lab = script(Lab.script()));

const TURBO = Fs.readFileSync(require.resolve('@hotwired/turbo/dist/turbo.es2017-umd.js'));

const OWN_TEMPLATES = {
    'views/start.hbs': `
        <turbo-frame id="list"><a id="rows" href="/contracts">All</a> <a id="guarded" href="/private">Mine</a></turbo-frame>
        <form id="contract-7" method="post" action="/contracts/7/close"><button id="close">Close</button></form>
        <form method="post" action="/leave?to=/contracts/1"><button id="to-page">Leave</button></form>
        <form method="post" action="/leave?to=/login"><button id="to-login">Leave</button></form>`,
    'views/rows.hbs': '<turbo-frame id="list"><p id="row">Lease</p></turbo-frame>'
};

let browser;

before(
    async () => {
        browser = await launchChromium();
    },
    { timeout: 60_000 }
);

after(() => browser?.close());

async function logIn(request, h) {
    if (request.payload.login !== 'ada') {
        return h.response({ message: 'Unknown user' }).template('login', { layout: false }).code(422);
    }

    const session = request.session();
    await session.login({ login: 'ada' });
    return h.redirect(session.returnTo(request.query.next)).code(303);
}

async function leave(request, h) {
    await request.session().flash('Goodbye');
    return h.redirect(request.query.to).code(303);
}

/** Opens a path of the manual's site, whose pages load Turbo. */
async function open(flags, path) {
    const withTurbo = ([name, text]) => [name, text.replace('<!doctype html>', '$&<script src="/turbo.js"></script>')];
    const templates = Object.fromEntries(Object.entries(manualTemplates()).map(withTurbo));
    const { server } = await runManual({ ...templates, ...OWN_TEMPLATES });

    route(server, '/turbo.js', {}, (_, h) => h.response(TURBO).type('text/javascript'));
    route(server, '/start', { template: 'start' });
    route(server, '/private', { template: 'contract' }, () => ({ title: 'Private' }), { auth: 'session' });
    route(server, '/login', {}, logIn, { method: 'POST' });
    route(server, '/leave', {}, leave, { method: 'POST' });
    await server.start();

    const page = await browser.newPage();
    flags.onCleanup = () => page.close();

    await page.goto(server.info.uri + path);
    await page.evaluate('window.isFirstDocument = Boolean(window.Turbo)');
    return page;
}

/** Whether Turbo has done all the work, so that the browser has loaded no other document. */
const isFirstDocument = (page) => page.evaluate('window.isFirstDocument === true');

describe('the login page', () => {
    it('shows the message of a failed login', async (flags) => {
        const page = await open(flags, '/login');

        await page.fill('[name=login]', 'nobody');
        await page.click('button');

        await page.waitForSelector('text=Unknown user');
        expect(await isFirstDocument(page)).to.be.true();
    });

    it('replaces the whole page when a frame meets it', async (flags) => {
        const page = await open(flags, '/start');

        await page.click('#guarded');

        await page.waitForSelector('[name=login]');
        expect(page.url()).to.contain('/login?next=');
        expect(await page.locator('turbo-frame').count()).to.equal(0);
    });

    it('leads on to the page that was asked for', async (flags) => {
        const page = await open(flags, '/private');

        await page.fill('[name=login]', 'ada');
        await page.click('button');

        expect(await page.textContent('h1')).to.equal('Private');
        expect(await isFirstDocument(page)).to.be.true();
    });
});

describe('a flash message after a redirect', () => {
    for (const target of ['page', 'login']) {
        it(`is shown once, by the ${target} template`, async (flags) => {
            const page = await open(flags, '/start');

            await page.click(`#to-${target}`);

            await page.waitForSelector('text=Goodbye');
            expect(await isFirstDocument(page)).to.be.true();

            await page.reload();

            expect(await page.textContent('body')).to.not.contain('Goodbye');
        });
    }
});

describe('parts of a page', () => {
    it('gives a frame the part without the layout', async (flags) => {
        const page = await open(flags, '/start');

        const [part] = await Promise.all([page.waitForResponse(/contracts$/), page.click('#rows')]);

        expect(await part.text()).to.equal(OWN_TEMPLATES['views/rows.hbs']);
        expect(await page.textContent('#list #row')).to.equal('Lease');
    });

    it('carries out a Turbo Stream', async (flags) => {
        const page = await open(flags, '/start');

        await page.click('#close');

        await page.waitForSelector('#contract-7', { state: 'detached' });
        expect(await page.locator('#list').count()).to.equal(1);
        expect(await isFirstDocument(page)).to.be.true();
    });
});
