'use strict';

// The requests of a run, and the check that its server answers them as its peers do.

const Assert = require('node:assert');

const { get, repeat } = require('./client');

/** By a run's `body`, the first run that sent it, and its text. */
const firstBodies = new Map();

const nonceOf = (res) => /'nonce-([^']+)'/.exec(res.headers['content-security-policy'])?.[1];

function send({ headers }, port, { path, cookie }) {
    return get(port, path.replace('{new}', 'first'), cookie ? { ...headers, cookie } : headers);
}

async function signIn(port, login) {
    const { headers } = await get(port, `/sign-in/${login}`);
    return headers['set-cookie'][0].split(';')[0];
}

/** Gives a visit for each of the run's users or pages. Each has been made once, so that users are returning ones and pages are stored. */
exports.prepareVisits = (run, port) =>
    repeat(run.users || run.pages, async (id) => {
        const login = run.users ? `user${id}` : undefined;
        const visit = { path: run.path.replace('{id}', id), login, cookie: login && (await signIn(port, login)) };

        await send(run, port, visit);
        return visit;
    });

/** Only the visit's own user and the header's own nonce are masked, so a page with another's differs from its peers. */
function maskedBody(res, { login }) {
    const mask = (text, value, name) => (value ? text.replaceAll(value, name) : text);
    const text = res.text().replace(/(visit(?: |":))\d+/gi, '$1VISIT');
    return mask(mask(text, login, 'USER'), nonceOf(res), 'NONCE');
}

exports.checkBodies = async (run, port, visits) => {
    const nonces = new Set();

    for (const visit of [visits.at(0), visits.at(-1)]) {
        const res = await send(run, port, visit);
        Assert.equal(res.status, 200, `"${run.name}" answered ${res.status}`);
        Assert.equal(res.headers['content-encoding'], run.coding, `"${run.name}" has the wrong Content-Encoding`);

        const nonce = nonceOf(res);
        Assert.ok(!nonce || !nonces.has(nonce), `"${run.name}" sent a nonce twice`);
        nonces.add(nonce);

        const text = maskedBody(res, visit);
        const first = firstBodies.get(run.body) ?? { name: run.name, text };
        Assert.ok(text === first.text, `"${run.name}" sent another body than "${first.name}"`);
        firstBodies.set(run.body, first);
    }
};
