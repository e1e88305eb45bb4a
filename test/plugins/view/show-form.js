'use strict';

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');
const Ejs = require('ejs');
const fc = require('fast-check');
const Joi = require('joi');

const { showForm } = require('../../../index');
const {
    expectCode,
    fullServer,
    get,
    HTML,
    JSON_ONLY,
    lastError,
    post,
    route,
    script,
    SEEDED,
    varyOf,
    writeFolder
} = require('../../support/server');

const { it } = (exports.lab = script(Lab.script()));

const FILES = {
    'form.hbs': '{{{json entity}}}',
    'field.hbs': '<input value="{{entity.values.title}}">{{entity.errors.title}}'
};
const FORM = { ...HTML, 'content-type': 'application/x-www-form-urlencoded' };
const SCHEMA = Joi.object({
    title: Joi.string().trim().min(3).alphanum().required(),
    age: Joi.number().max(9),
    address: { city: Joi.string() },
    tags: Joi.array(),
    file: Joi.any()
});

async function setUp(validate = { payload: SCHEMA }, options, name = 'form') {
    const server = await fullServer(FILES, { helpers: { json: (value) => JSON.stringify(value) } });
    route(server, '/', {}, () => 'saved', {
        method: validate.payload ? 'POST' : 'GET',
        validate: { failAction: showForm(name), options: { abortEarly: false }, ...validate },
        ...options
    });
    await server.initialize();
    return server;
}

it('shows a browser the form again with 422, its values as submitted and a message for each field', async () => {
    const res = await post(await setUp(), '/', FORM, 'title=+!+&age=010');
    expect([res.statusCode, JSON.parse(res.payload)]).to.equal([
        422,
        {
            values: { title: ' ! ', age: '010' },
            errors: {
                title: '"title" length must be at least 3 characters long',
                age: '"age" must be less than or equal to 9'
            },
            chosen: { title: { ' ! ': true }, age: { '010': true } }
        }
    ]);
});

it("keeps users' text as text", async () => {
    const res = await post(await setUp(undefined, {}, 'field'), '/', FORM, 'title="><b>');
    expect(res.payload).to.equal(
        '<input value="&quot;&gt;&lt;b&gt;">&quot;title&quot; must only contain alpha-numeric characters'
    );
});

it("gives other clients Boom's 400 with the same errors, and htmx the form", async () => {
    const server = await setUp();
    for (const headers of [JSON_ONLY, {}]) {
        expect((await post(server, '/', headers, {})).result).to.include({
            statusCode: 400,
            message: 'Invalid request payload input',
            errors: { title: '"title" is required' }
        });
    }

    expect((await post(server, '/', { 'hx-request': 'true', accept: '*/*' }, {})).statusCode).to.equal(422);
});

it('keeps those errors from an error page that any client would get', async () => {
    const server = await fullServer(
        { ...FILES, 'error.hbs': 'Sorry' },
        { errors: 'error', json: false, helpers: { json: String } }
    );
    route(server, '/', {}, () => 'saved', {
        method: 'POST',
        validate: { payload: SCHEMA, failAction: showForm('form') }
    });
    await server.initialize();

    expect((await get(server, '/unknown', { accept: '*/*' })).payload).to.equal('Sorry');
    expect((await post(server, '/', { accept: '*/*' }, {})).result).to.include({
        statusCode: 400,
        errors: { title: '"title" is required' }
    });
});

it('copes with no payload, and with nested fields', async () => {
    const server = await setUp();
    expect(JSON.parse((await post(server, '/', HTML)).payload)).to.equal({
        values: {},
        errors: { _form: '"value" must be of type object' },
        chosen: {}
    });

    const res = await post(server, '/', HTML, { title: 'Lease', address: { city: 5 }, tags: [true, null, 'a'] });
    expect(JSON.parse(res.payload)).to.equal({
        values: { title: 'Lease', address: { city: '5' }, tags: ['true', 'a'] },
        errors: { 'address.city': '"address.city" must be a string' },
        chosen: { title: { Lease: true }, address: { city: { 5: true } }, tags: { true: true, a: true } }
    });
    expect((await post(server, '/', HTML, `{"tags":${'['.repeat(2000)}${']'.repeat(2000)}}`)).statusCode).to.equal(422);
});

it('leaves uploads out of the values', async () => {
    const body = [
        '--b',
        'Content-Disposition: form-data; name="title"',
        '',
        'a',
        '--b',
        'Content-Disposition: form-data; name="file"; filename="a.bin"',
        'Content-Type: application/octet-stream',
        '',
        'bytes',
        '--b--',
        ''
    ];

    for (const output of ['data', 'stream', 'file', 'annotated']) {
        const server = await setUp(undefined, { payload: { multipart: { output }, uploads: writeFolder({}) } });
        const res = await post(
            server,
            '/',
            { ...HTML, 'content-type': 'multipart/form-data; boundary=b' },
            body.join('\r\n')
        );
        expect(JSON.parse(res.payload).values, output).to.equal({ title: 'a' });
    }
});

it('has no values for a payload that is one text or one file', async () => {
    const text = await post(await setUp(), '/', { ...HTML, 'content-type': 'text/plain' }, 'title');
    const file = await post(
        await setUp(undefined, { payload: { output: 'file', uploads: writeFolder({}) } }),
        '/',
        FORM,
        'title=a'
    );
    expect([text, file].map((res) => JSON.parse(res.payload).values)).to.equal([{}, {}]);
});

it("serves a failed query, and a validation function's error", async () => {
    expect(JSON.parse((await get(await setUp({ query: SCHEMA }), '/?title=a', HTML)).payload).values).to.equal({
        title: 'a'
    });

    const server = await setUp({ query: () => Promise.reject(new Error('Pick a date')) });
    expect(JSON.parse((await get(server, '/', HTML)).payload).errors).to.equal({ _form: 'Pick a date' });
});

it('shows no form for headers, or for a payload that cannot be parsed', async () => {
    const server = await setUp({ headers: Joi.object({ authorization: Joi.string().pattern(/^Basic/) }).unknown() });
    expect((await get(server, '/', { ...HTML, authorization: 'secret' })).result).to.equal(
        Boom.badRequest('Invalid request headers input').output.payload
    );
    expect(
        (await post(await setUp(undefined, { payload: { failAction: showForm('form') } }), '/', HTML, '{')).result
            .message
    ).to.equal('Invalid request payload JSON format');
});

it('checks its template at start-up', async () => {
    await expectCode(() => setUp(undefined, {}, 'absent'), 'TEMPLATE_MISSING', /^Route POST \/: absent.hbs/);
    await expectCode(
        () => setUp(undefined, { plugins: { template: 'form' } }, 'absent'),
        'TEMPLATE_MISSING',
        /^Route POST \/: absent.hbs/
    );
    await expectCode(() => showForm(), 'INVALID_OPTION', "showForm() takes a template's name");
    await expectCode(() => showForm(''), 'INVALID_OPTION', "showForm() takes a template's name");
});

const TAGS = Joi.object({
    title: Joi.string().required(),
    tags: Joi.array().items(Joi.valid('a', 'b')).single().max(2)
});

/** A route that refuses what `payload` does not allow, and shows `template`. */
async function formServer(template, payload, load, viewOptions) {
    const server = await fullServer(
        { 'form.hbs': template, 'error.hbs': 'Error {{entity.statusCode}}' },
        { errors: 'error', helpers: { json: (value) => JSON.stringify(value) }, ...viewOptions }
    );
    route(server, '/{id?}', {}, () => 'saved', {
        method: 'POST',
        validate: { payload, options: { abortEarly: false }, failAction: showForm('form', load) }
    });
    await server.initialize();
    return server;
}

it('marks what was chosen, whether one value came or several', async () => {
    const server = await formServer('{{#if entity.chosen.tags.a}}A{{/if}}{{#if entity.chosen.tags.b}}B{{/if}}', TAGS);
    for (const [body, shown] of [
        ['title=', ''],
        ['tags=a', 'A'],
        ['tags=b', 'B'],
        ['tags=a&tags=b', 'AB'],
        ['tags=ab', '']
    ]) {
        expect((await post(server, '/', FORM, body)).payload, body).to.equal(shown);
    }

    const nested = await post(await formServer('{{{json entity.chosen}}}', TAGS), '/', HTML, {
        rows: [{ kind: 'a' }, { kind: ['b'] }]
    });
    expect(JSON.parse(nested.payload)).to.equal({ rows: { 0: { kind: { a: true } }, 1: { kind: { b: true } } } });
});

it("puts an item's message under its list too, unless the list has one of its own", async () => {
    const server = await formServer(
        '{{{json entity.errors}}}',
        TAGS.keys({ rows: Joi.array().items({ size: Joi.number() }) })
    );
    const errors = async (body) => JSON.parse((await post(server, '/', FORM, body)).payload);
    const message = '"tags[1]" must be one of [a, b]';

    expect(await errors('title=t&tags=a&tags=z')).to.equal({ 'tags.1': message, tags: message });
    expect(await errors('title=t&tags=a&tags=z&tags=b')).to.equal({
        'tags.1': message,
        tags: '"tags" must contain less than or equal to 2 items'
    });
    expect(Object.keys(await errors('title=t&tags=z'))).to.equal(['tags']);
    expect(
        Object.keys((await post(server, '/', JSON_ONLY, { title: 't', rows: [{ size: 'x' }] })).result.errors)
    ).to.equal(['rows.0.size', 'rows']);
});

it('adds what load gives, but never in place of values, errors or chosen', async () => {
    const load = async ({ params }) => ({ teams: [params.id], values: 'x', errors: 'x', chosen: 'x' });
    const res = await post(await formServer('{{{json entity}}}', TAGS, load), '/7', FORM, 'tags=a');
    expect([res.statusCode, JSON.parse(res.payload)]).to.equal([
        422,
        {
            teams: ['7'],
            values: { tags: 'a' },
            errors: { title: '"title" is required' },
            chosen: { tags: { a: true } }
        }
    ]);
});

it('calls load only for a client that gets the form', async () => {
    let calls = 0;
    const server = await formServer('{{entity.secret}}', TAGS, () => ({ secret: `secret ${++calls}` }));

    for (const headers of [{}, JSON_ONLY, { ...JSON_ONLY, 'hx-request': 'true' }]) {
        const res = await post(server, '/', headers, {});
        expect([res.statusCode, res.payload.includes('secret')]).to.equal([400, false]);
    }

    expect((await post(server, '/', FORM, 'title=t')).payload).to.equal('saved');
    expect((await post(server, '/', HTML, {})).payload).to.equal('secret 1');
});

it('treats what load throws as any other error, and refuses a result without fields', async () => {
    const submit = async (load) =>
        ((res) => [res.statusCode, res.payload, res.request.server])(
            await post(await formServer('form', TAGS, load), '/', HTML, {})
        );

    for (const load of [() => Promise.reject(Boom.notFound()), () => Boom.notFound()]) {
        expect((await submit(load)).slice(0, 2)).to.equal([404, 'Error 404']);
    }

    const [status, page, server] = await submit(() => JSON.parse('{'));
    expect([status, page, lastError(server).name]).to.equal([500, 'Error 500', 'SyntaxError']);

    for (const result of [undefined, null, 'text', []]) {
        expect(lastError((await submit(() => result))[2]).code).to.equal('IRONBOUND_INVALID_RESULT');
    }

    await expectCode(() => showForm('form', {}), 'INVALID_OPTION', "showForm()'s second argument must be a function");
});

it('varies the 400 on the headers that would have led to the form', async () => {
    expect(varyOf(await get(await setUp({ query: SCHEMA }), '/'))).to.equal([
        'accept',
        'hx-history-restore-request',
        'hx-request'
    ]);
});

it('prints nothing for an object that was sent in place of text', async () => {
    const server = await formServer(
        '[{{entity.values.a}}{{entity.chosen.a}}{{entity.errors}}]{{entity.values.a.toString}}',
        TAGS
    );
    for (const [a, page] of [
        [{ toString: 'x' }, '[]x'],
        [{ toString: 'x', valueOf: 'y' }, '[]x'],
        [[{ toString: 'x' }], '[]']
    ]) {
        const res = await post(server, '/', HTML, JSON.stringify({ a }));
        expect([res.statusCode, res.payload]).to.equal([422, page]);
    }

    const res = await post(await formServer('[{{entity.values.a}}]{{entity.values.a.toHTML}}', TAGS), '/', HTML, {
        a: { toHTML: '<b>' }
    });
    expect([res.statusCode, res.payload]).to.equal([422, '[]&lt;b&gt;']);
});

it('keeps any name and any value as data', async () => {
    const server = await formServer('{{{json entity}}}', ({ ...fields }) => {
        throw Object.assign(new Error('refused'), {
            details: Object.keys(fields).map((name) => ({ path: [name], message: `bad ${name}` }))
        });
    });

    const odd = fc.constantFrom(
        '__proto__',
        'constructor',
        'toString',
        'toHTML',
        'length',
        'a.b',
        'tags.1',
        '<b>',
        'path',
        'bytes',
        'filename',
        'headers',
        'pipe'
    );
    const text = fc.oneof(odd, odd, fc.string({ minLength: 1 }));
    const byName = (fields, describe) =>
        JSON.stringify(Object.fromEntries(fields.map(([name, value]) => [name, describe(name, value)])));

    const property = fc.asyncProperty(
        fc.uniqueArray(fc.tuple(text, text), { minLength: 1, selector: ([name]) => name }),
        async (fields) => {
            const values = byName(fields, (_, value) => value);
            const errors = byName(fields, (name) => `bad ${name}`);
            const chosen = byName(fields, (_, value) => ({ [value]: true }));
            expect((await post(server, '/', FORM, String(new URLSearchParams(fields)))).payload).to.equal(
                `{"values":${values},"errors":${errors},"chosen":${chosen}}`
            );
        }
    );

    const likeUploads = [
        ['path', 'a'],
        ['bytes', '1'],
        ['filename', 'b'],
        ['headers', 'c']
    ];
    await fc.assert(property, { ...SEEDED, examples: [[likeUploads], [[['__proto__', '__proto__']]]] });
});

it('shows another engine no field that was not sent', async () => {
    const template =
        '<%= [entity.values, entity.errors, entity.chosen, entity.chosen.tags].map((fields) => typeof fields.constructor) %>';
    const server = await formServer(template, TAGS, undefined, { engines: { hbs: Ejs }, errors: undefined });
    expect((await post(server, '/', FORM, 'tags=a')).payload).to.equal('undefined,undefined,undefined,undefined');
});
