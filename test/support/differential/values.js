'use strict';

// Kinds of value that an application makes, and the places where it puts them for extensions and listeners to read.

const Joi = require('joi');

/** As an ORM's row: its fields are private, and it has a getter and a method. */
class Row {
    #fields = { id: 7, title: 'Lease' };

    get id() {
        return this.#fields.id;
    }

    get(name) {
        return this.#fields[name];
    }
}

/** As MongoDB's ObjectId, which JSON shows as a string. */
class Id {
    bytes = [1, 2, 3];

    toJSON() {
        return this.bytes.join('');
    }
}

class Page extends Array {
    last() {
        return this.at(-1);
    }
}

class Day extends Date {
    get year() {
        return this.getUTCFullYear();
    }
}

const HIDDEN = Symbol('hidden');

function sharedParent() {
    const parent = { name: 'parent' };
    return [{ parent }, { parent }];
}

function cycle() {
    const node = { name: 'node' };
    node.self = node;
    return node;
}

/** `make` gives a new value, and `use` does with it what ordinary code would. The store must keep those that are `isPlain`. */
const KINDS = {
    'plain data': { isPlain: true, make: () => ({ list: [1, 'é', null, true] }), use: ({ list }) => list.join() },
    'a date': { isPlain: true, make: () => new Date(0), use: (date) => date.toISOString() },
    'what JSON loses': { isPlain: true, make: () => [undefined, NaN, -0, Infinity], use: (list) => 1 / list[2] },
    'a shared parent': { isPlain: true, make: sharedParent, use: ([first, second]) => first.parent === second.parent },
    'a cycle': { make: cycle, use: (node) => node.self === node },
    'a BigInt': { make: () => 2n ** 70n, use: (number) => number + 1n },
    'a Buffer': { make: () => Buffer.from('bytes'), use: (bytes) => bytes.toString('hex') },
    'a typed array': { make: () => Uint8Array.of(1, 2), use: (bytes) => bytes.toString() },
    'a Map': { make: () => new Map([['key', new Date(0)]]), use: (map) => map.get('key').getTime() },
    'a Map of instances': { make: () => new Map([['key', new Row()]]), use: (map) => map.get('key').id },
    'a Set': { make: () => new Set(['member']), use: (set) => set.has('member') },
    'an instance': { make: () => new Row(), use: (row) => [row instanceof Row, row.id, row.get('title')] },
    'an instance with toJSON': { make: () => new Id(), use: (id) => id.toJSON() },
    'a subclass of Array': { make: () => Page.of(1, 2), use: (page) => page.last() },
    'a subclass of Date': { make: () => new Day(0), use: (day) => day.year },
    'a URL': { make: () => new URL('https://app.example/a'), use: (url) => url.pathname },
    'a function': { make: () => ({ format: (text) => `[${text}]` }), use: ({ format }) => format('text') },
    'a toJSON of its own': { make: () => ({ secret: 1, toJSON: () => 'public' }), use: ({ secret }) => secret },
    'a getter': {
        make: () => ({
            net: 10,
            get gross() {
                return this.net * 2;
            }
        }),
        use: (price) => Object.create(price, { net: { value: 20 } }).gross
    },
    'a hidden property': { make: () => Object.defineProperty({}, 'id', { value: 7 }), use: ({ id }) => id },
    'a symbol as a key': { make: () => ({ [HIDDEN]: 7 }), use: (object) => object[HIDDEN] },
    'a list with a property': { make: () => Object.assign([1], { total: 9 }), use: ({ total }) => total },
    'no prototype': { make: () => Object.create(null), use: (dictionary) => 'constructor' in dictionary }
};

const withoutHash = Joi.object({ passwordHash: Joi.any().strip() }).unknown();
const sourceOf = (request) => request.response.source;

/** What `pre` methods load often depends on the visitor's cookie or credentials. */
const loadForVisitor = (held, request) => ({ ...held, cart: request.state.cart, user: request.auth.credentials });

/**
 * `handler` and `pre` put `held`, an object with the value in it, somewhere, and `find` takes it from there.
 * `hitsWith` says for which values the route must still get hits.
 */
const PLACES = {
    'the entity': {
        hitsWith: 'plain data',
        handler: (held) => held,
        find: sourceOf
    },
    "a bound route's entity": {
        hitsWith: 'plain data',
        template: 'page',
        handler: (held) => held,
        find: sourceOf
    },
    'an entity that a schema strips and a json function reshapes': {
        hitsWith: 'plain data',
        template: { name: 'page', json: (entity) => ({ data: entity }) },
        response: { schema: withoutHash, modify: true },
        handler: (held) => ({ ...held, passwordHash: 'secret' }),
        find: sourceOf
    },
    "a view's context": {
        hitsWith: 'plain data',
        isViewContext: true,
        handler: (held, request, h) => h.view('page', { entity: held }),
        find: (request) => request.response.source?.context?.entity
    },
    'response.app': {
        hitsWith: 'plain data',
        handler(held, request, h) {
            const response = h.response('text');
            response.app.held = held;
            return response;
        },
        find: (request) => request.response.app?.held
    },
    'response.plugins': {
        hitsWith: 'plain data',
        handler(held, request, h) {
            const response = h.response('text');
            response.plugins.audit = held;
            return response;
        },
        find: (request) => request.response.plugins?.audit
    },
    'request.pre': {
        hitsWith: 'any value',
        pre: loadForVisitor,
        find: (request) => request.pre.held
    },
    'request.preResponses': {
        hitsWith: 'any value',
        pre: loadForVisitor,
        find: (request) => request.preResponses.held?.source
    },
    'request.app, added by a pre method': {
        pre(held, request) {
            request.app.held = held;
            return null;
        },
        find: (request) => request.app.held
    },
    'request.app, added by the handler': {
        handler(held, request) {
            request.app.held = held;
            return 'text';
        },
        find: (request) => request.app.held
    },
    'request.app, replaced by the handler': {
        handler(held, request) {
            request.app.trace = { ...request.app.trace, ...held };
            return 'text';
        },
        find: (request) => request.app.trace
    },
    'request.plugins, added by the handler': {
        handler(held, request) {
            request.plugins.audit = held;
            return 'text';
        },
        find: (request) => request.plugins.audit
    },
    'the request itself, added by the handler': {
        handler(held, request) {
            request.held = held;
            return 'text';
        },
        find: (request) => request.held
    },
    'the request itself, replaced by the handler': {
        handler(held, request) {
            request.trace = { ...request.trace, ...held };
            return 'text';
        },
        find: (request) => request.trace
    }
};

module.exports = { KINDS, PLACES };
