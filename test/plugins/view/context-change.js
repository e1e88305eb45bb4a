'use strict';

// A deploy that changes the `context` option changes every page, though no template has changed.

const { Engine: Memory } = require('@hapi/catbox-memory');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { cache } = require('../../../index');
const { createServer, get, route, script, viewPlugin } = require('../../support/server');

const { describe, it } = (exports.lab = script(Lab.script()));

const FILES = { 'page.hbs': '{{script}}' };

async function deploy(context) {
    const server = await createServer([cache, viewPlugin(FILES, { context })]);
    route(server, '/', { template: 'page', cacheable: { noCache: true, etag: () => 1 } });
    await server.initialize();
    return server;
}

const etagOf = async (context) => (await get(await deploy(context), '/')).headers.etag;

describe('a version ETag', () => {
    class Assets {
        constructor(name) {
            this.name = name;
        }
    }

    const circular = (name) => {
        const context = { name };
        return Object.assign(context, { context });
    };

    const CONTEXTS = {
        'a text': (name) => ({ script: name }),
        'a nested list': (name) => ({ assets: { scripts: [null, name] } }),
        'a Map': (name) => ({ assets: new Map([['app', name]]) }),
        'a Set': (name) => ({ assets: new Set([name]) }),
        'a URL': (name) => ({ script: new URL(name, 'https://cdn.test') }),
        "an instance's field": (name) => ({ assets: new Assets(name) }),
        "a function's source": (name) => ({ script: new Function(`return '${name}'`) }),
        'an object that holds itself': circular
    };

    for (const [title, contextWith] of Object.entries(CONTEXTS)) {
        it(`follows ${title} in the context`, async () => {
            const first = await etagOf(contextWith('app.1.js'));
            const same = await etagOf(contextWith('app.1.js'));
            const changed = await etagOf(contextWith('app.2.js'));

            expect(same).to.equal(first);
            expect(changed).to.not.equal(first);
        });
    }

    it('follows a value that is filled in while the server starts', async () => {
        const context = {};
        const server = await deploy(context);
        context.script = 'app.1.js';

        const res = await get(server, '/');

        expect(res.headers.etag).to.equal(await etagOf({ script: 'app.1.js' }));
    });

    it("does not depend on a getter's value", async () => {
        let calls = 0;
        const context = {
            visitor: {
                get name() {
                    return ++calls;
                }
            }
        };

        expect(await etagOf(context)).to.equal(await etagOf(context));
        expect(calls).to.equal(0);
    });

    it("matches no other server's if the context cannot be read", async () => {
        const context = { client: { toJSON: () => JSON.parse('{') } };

        expect(await etagOf(context)).to.not.equal(await etagOf(context));
    });
});

describe('a page in a shared cache', () => {
    it('is served only by servers with the same context', async () => {
        const engine = new Memory();
        const visit = async (context) => {
            const plugins = [
                { plugin: cache, options: { store: { cache: 'shared' } } },
                viewPlugin(FILES, { context })
            ];
            const server = await createServer(plugins, { cache: { name: 'shared', engine } });
            route(server, '/', { template: 'page', cacheable: { privacy: 'public', maxAge: '1h', store: true } });
            await server.initialize();
            return get(server, 'http://shop.test/');
        };

        await visit({ script: 'app.1.js' });
        const same = await visit({ script: 'app.1.js' });
        const changed = await visit({ script: 'app.2.js' });

        expect(same.headers['cache-status']).to.contain('; hit');
        expect(changed.payload).to.equal('app.2.js');
    });
});
