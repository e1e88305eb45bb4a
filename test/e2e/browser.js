'use strict';

const { once } = require('node:events');
const Http = require('node:http');

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { launchChromium, Programs, until } = require('../support/programs');

const { describe, it, before, after, beforeEach, afterEach } = (exports.lab = Lab.script());

const programs = new Programs();
let browser;
let page;
let site;
let violations;

before(
    async () => {
        const app = await programs.node('dist/example/start.js');
        site = `http://127.0.0.1:${app.port}`;
        browser = await launchChromium();
    },
    { timeout: 60_000 }
);

after(async () => {
    await browser?.close();
    await programs.stop();
});

beforeEach(async () => {
    page = await browser.newPage();
    violations = [];
    page.on('console', (message) => /Content.Security.Policy/i.test(message.text()) && violations.push(message.text()));
});

afterEach(async () => {
    await page.close();
    expect(violations).to.equal([]);
});

/** A page from the back/forward cache fires no load event, so this polls rather than wait for one. */
async function arriveAt(pattern) {
    const here = () => page.evaluate('document.readyState === "complete" && location.href').catch(() => false);
    await until(
        async () => pattern.test(await here()),
        () => `${pattern}, at ${page.url()}`
    );
    return page.evaluate('document.body.innerText');
}

/** With the keyboard alone. */
async function signIn(path) {
    await page.goto(site + path);
    await page.waitForFunction('document.activeElement.name === "login"');
    await page.keyboard.type('demo');
    await page.keyboard.press('Tab');
    await page.keyboard.type('demo');
    await Promise.all([page.waitForURL(site + path), page.keyboard.press('Enter')]);
}

describe('signing in', () => {
    it('returns to the page first asked for', async () => {
        await signIn('/contracts/2?from=mail');

        expect(await page.textContent('h1')).to.equal('Server hosting');
    });

    it('hides the cookie from scripts', async () => {
        await signIn('/contracts/2');

        expect(await page.evaluate('document.cookie')).to.equal('');
    });
});

describe('a reload', () => {
    for (const path of ['/dashboard', '/contracts/1']) {
        it(`gets 304 for ${path}, whose inline script still runs under the stored nonce`, async () => {
            await signIn(path);
            const devtools = await page.context().newCDPSession(page);
            await devtools.send('Network.enable');

            // Only this event shows the status on the wire; the page is told 200.
            const [[onWire]] = await Promise.all([once(devtools, 'Network.responseReceivedExtraInfo'), page.reload()]);
            const { result: window } = await devtools.send('Runtime.evaluate', { expression: 'window' });
            const { listeners } = await devtools.send('DOMDebugger.getEventListeners', { objectId: window.objectId });

            expect(onWire.statusCode).to.equal(304);
            expect(listeners.map(({ type }) => type)).to.include('pageshow');
        });
    }
});

describe('the Content-Security-Policy', () => {
    for (const [path, hasNonce] of Object.entries({ '/': false, '/login': false, '/contracts/4': true })) {
        it(`has ${hasNonce ? 'a' : 'no'} nonce on ${path}`, async () => {
            await signIn('/dashboard');

            const res = await page.goto(site + path);

            const policy = res.headers()['content-security-policy'];
            expect(policy).to.contain("default-src 'none'");
            expect(policy.includes('nonce-')).to.equal(hasNonce);
        });
    }

    it('blocks a script without the nonce', async () => {
        await signIn('/contracts/4');

        await page.evaluate(
            'document.head.append(Object.assign(document.createElement("script"), { text: "window.ran = true" }))'
        );
        await until(
            () => violations.length > 0,
            () => 'a violation'
        );

        expect(await page.evaluate('window.ran')).to.be.undefined();
        expect(violations.splice(0)).to.have.length(1);
    });
});

describe('the edit form', () => {
    it('comes back with a message beside the bad field', async () => {
        await signIn('/contracts/4');

        await page.fill('[name=title]', '  ');
        await page.fill('[name=notes]', 'My <notes>');
        await page.click('text=Save');

        expect(await page.textContent('#title-error')).to.equal('Give the contract a title.');
        expect(await page.inputValue('[name=notes]')).to.equal('My <notes>');
    });

    it('says Saved once, after it has been corrected', async () => {
        await signIn('/contracts/4');
        await page.fill('[name=title]', '  ');
        await page.click('text=Save');
        await page.waitForSelector('#title-error');

        await page.fill('[name=title]', 'Tea supply');
        await page.click('button:text("Save")');

        expect(await page.textContent('.notice')).to.equal('Saved.');
        expect(await page.textContent('h1')).to.equal('Tea supply');

        await page.reload();

        expect(await page.locator('.notice').count()).to.equal(0);

        await page.goto(site);

        expect(await page.textContent('.lead')).to.contain('Edits so far: 1.');
    });
});

describe('Back', () => {
    it('shows nothing private after logout', async () => {
        await signIn('/dashboard');
        await page.click('text=Office lease');
        await page.click('nav button');
        expect(await arriveAt(/\d\/$/)).to.contain(['Signed out.', 'You are not signed in.']);

        for (const next of [/login\?next=%2Fcontracts%2F1/, /login\?next=%2Fdashboard/]) {
            await page.evaluate('history.back()');

            expect(await arriveAt(next), String(next)).to.not.match(/Office lease|Demo User/);
        }
    });

    it("still shows HTML after the page's URL was fetched as JSON", async () => {
        await signIn('/contracts/1');
        const fetchJson = 'fetch(location.href, { headers: { accept: "application/json" } }).then((res) => res.json())';
        expect(await page.evaluate(fetchJson)).to.include({ id: 1 });

        // A page with an unload listener and a lock is not kept in memory, so Back has to use the HTTP cache.
        await page.evaluate(`
            addEventListener('unload', () => {});
            navigator.locks.request('keep', () => new Promise(() => {}));
            window.isOriginal = true`);
        await page.goto(`${site}/dashboard`);
        await page.evaluate('history.back()');

        expect(await arriveAt(/contracts\/1$/)).to.contain('Office lease');
        expect(await page.evaluate('document.contentType')).to.equal('text/html');
        expect(await page.evaluate('window.isOriginal')).to.be.undefined();
    });
});

describe('a form on another origin', () => {
    for (const path of ['/contracts/3', '/logout']) {
        it(`cannot post to ${path}`, async (flags) => {
            // Another port is the same site, so the browser does send the cookie.
            const other = Http.createServer((_, res) => {
                res.setHeader('content-type', 'text/html');
                res.end(`<form method="post" action="${site}${path}">
                    <input name="title" value="Forged"><input name="version" value="1"><button>Go</button>
                </form>`);
            });
            await once(other.listen(0, '127.0.0.1'), 'listening');
            flags.onCleanup = () => other.close().closeAllConnections();
            await signIn('/contracts/3');

            await page.goto(`http://127.0.0.1:${other.address().port}/`);
            const [res] = await Promise.all([page.waitForResponse(site + path), page.click('button')]);

            expect(res.status()).to.equal(403);
            await page.waitForSelector('text=Cross-origin request refused');

            await page.goto(`${site}/contracts/3`);

            expect(await page.textContent('h1')).to.equal('Liability insurance');
        });
    }
});

describe('a phone', () => {
    it('has room for every page', async () => {
        await page.setViewportSize({ width: 320, height: 640 });
        await signIn('/dashboard');

        for (const path of ['/', '/about', '/login', '/dashboard', '/contracts/1', '/unknown']) {
            await page.goto(site + path);

            expect(await page.evaluate('document.documentElement.scrollWidth'), path).to.be.at.most(320);
        }
    });
});
