'use strict';

// The floor: hapi with no plugin, and the least hand-written code that sends the signed-in page or its JSON. For each request it
//
// - takes the session cookie from hapi's own cookie parsing;
// - unseals the cookie with iron, unless that very value was verified before and is still in an LRU;
// - checks the session's expiry, and parses a copy of its data for this request;
// - renders the page and its layout with Handlebars, or calls JSON.stringify;
// - with `hasNonce`, makes a nonce for the page and its Content-Security-Policy;
// - hashes the body with SHA-256 for an ETag, which hapi compares with If-None-Match;
// - compresses the body with one call of gzipSync, and sets Cache-Control and Vary.
//
// The floor has no auth scheme and no extension. It compares Accept with one string, and never asks whether a response may be shared.

const { hash } = require('node:crypto');
const { gzipSync } = require('node:zlib');

const Iron = require('@hapi/iron');
const { LRUCache } = require('lru-cache');

const { KeptBody } = require('../../dist/lib/response/kept-body');
const { PASSWORD, cspWith, entity, newNonce, nextVisit, userOf, wantsJson } = require('../work');
const { addRoute, createServer, listen } = require('./hapi');
const { renderPage } = require('./render');

const SESSION_MS = 8 * 3_600_000;
const MAC_LENGTH = 43;

/** Below 4 KB, Node takes the memory for zlib's output from its pool. The plugins use the same size. */
const GZIP = { chunkSize: 4000 };

/** Verified cookies are keyed by their MAC, which is quicker to look up than the whole value. */
const verified = new LRUCache({ max: 20_000 });

function remembered(cookie) {
    const session = verified.get(cookie.slice(-MAC_LENGTH));
    return session?.cookie === cookie ? session : undefined;
}

async function unseal(cookie) {
    const session = await Iron.unseal(cookie, PASSWORD, Iron.defaults).catch(() => undefined);
    if (session) {
        verified.set(cookie.slice(-MAC_LENGTH), Object.assign(session, { cookie }));
    }

    return session;
}

async function signIn(request, h) {
    const session = { json: JSON.stringify(userOf(request.params.login)), expires: Date.now() + SESSION_MS };
    return h.response('in').state('sid', await Iron.seal(session, PASSWORD, Iron.defaults));
}

function respond(request, h, type, text) {
    const bytes = Buffer.from(text);
    const takesGzip = request.info.acceptEncoding === 'gzip';
    const response = takesGzip ? h.response(gzipSync(bytes, GZIP)).compressed('gzip') : h.response(bytes);

    return response
        .type(type)
        .etag(hash('sha256', bytes, 'base64url'))
        .header('cache-control', 'private, max-age=300')
        .header('vary', 'Accept, Cookie');
}

/** `/shell` is the same page from pieces that were compressed at start-up, around a greeting that it fetches with `server.inject`. */
function addShell(server) {
    const pieces = renderPage({ entity: entity(), credentials: { name: '' } }).split(/Hello, [^<]*/);
    const body = new KeptBody({ pieces, holes: [{ fallback: '' }] }, 'utf8', true);

    addRoute(server, '/greeting', {}, async (request, h) => {
        const cookie = String(request.state.sid);
        const session = remembered(cookie) ?? (await unseal(cookie));
        return session?.expires > Date.now()
            ? `Hello, ${JSON.parse(session.json).name}. This is visit ${nextVisit()}.`
            : h.response().code(401);
    });

    addRoute(server, '/shell', {}, async ({ headers: { cookie }, info }, h) => {
        const { payload } = await server.inject({
            url: '/greeting',
            authority: info.host,
            headers: { cookie },
            validate: false
        });
        return h
            .response(body.gzip([payload]))
            .compressed('gzip')
            .type('text/html')
            .etag(hash('sha256', body.hash + payload, 'base64url'))
            .header('cache-control', 'private, max-age=300')
            .header('vary', 'Accept, Cookie');
    });
}

exports.start = ({ hasNonce }) => {
    const server = createServer();

    addRoute(server, '/sign-in/{login}', {}, signIn);
    addRoute(server, '/page', {}, async (request, h) => {
        const cookie = String(request.state.sid);
        const session = remembered(cookie) ?? (await unseal(cookie));
        if (!session || session.expires <= Date.now()) {
            return h.response().code(401);
        }

        const credentials = JSON.parse(session.json);
        if (wantsJson(request)) {
            return respond(request, h, 'application/json', JSON.stringify(entity()));
        }

        const nonce = hasNonce ? newNonce() : undefined;
        const response = respond(request, h, 'text/html', renderPage({ entity: entity(), credentials, nonce }));
        return nonce ? response.header('content-security-policy', cspWith(nonce)) : response;
    });

    addShell(server);
    return listen(server);
};
