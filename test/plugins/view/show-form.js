'use strict';

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');
const Ejs = require('ejs');
const fc = require('fast-check');
const Joi = require('joi');
const Nunjucks = require('nunjucks');

const { showForm } = require('../../../index');
const { entityOf, FORM, formServer } = require('../../support/forms');
const {
    expectCode,
    get,
    HTML,
    JSON_ONLY,
    lastError,
    post,
    script,
    SEEDED,
    varyOf,
    writeFolder
} = require('../../support/server');

const { describe, it } = (exports.lab = script(Lab.script()));

const PERSON = Joi.object({
    title: Joi.string().trim().min(3).alphanum().required(),
    age: Joi.number().max(9),
    address: { city: Joi.string() },
    tags: Joi.array(),
    file: Joi.any()
});

const TAGS = Joi.object({
    title: Joi.string().required(),
    tags: Joi.array().items(Joi.valid('a', 'b')).single().max(2)
});

describe('who gets the form', () => {
    it('shows a browser its values as submitted, with a message for each field', async () => {
        const server = await formServer({ payload: PERSON });

        const res = await post(server, '/', FORM, 'title=+!+&age=010');

        expect(res.statusCode).to.equal(422);
        expect(entityOf(res)).to.equal({
            values: { title: ' ! ', age: '010' },
            errors: {
                title: '"title" length must be at least 3 characters long',
                age: '"age" must be less than or equal to 9'
            },
            chosen: { title: { ' ! ': true }, age: { '010': true } }
        });
    });

    it('shows it to htmx', async () => {
        const server = await formServer({ payload: PERSON });

        const res = await post(server, '/', { 'hx-request': 'true', accept: '*/*' }, {});

        expect(res.statusCode).to.equal(422);
    });

    for (const headers of [JSON_ONLY, {}]) {
        it(`gives Boom's 400 with the same errors for Accept: ${headers.accept}`, async () => {
            const server = await formServer({ payload: PERSON });

            const res = await post(server, '/', headers, {});

            expect(res.result).to.include({
                statusCode: 400,
                message: 'Invalid request payload input',
                validation: { source: 'payload', keys: ['title'] },
                errors: { title: '"title" is required' }
            });
        });
    }

    it('keeps those errors from an error page that any client would get', async () => {
        const server = await formServer({ payload: PERSON }, { view: { json: false } });

        const unknown = await get(server, '/no/such/page', { accept: '*/*' });
        const refused = await post(server, '/', { accept: '*/*' }, {});

        expect(unknown.payload).to.equal('Error 404');
        expect(refused.result).to.include({ statusCode: 400, errors: { title: '"title" is required' } });
    });

    it('varies the 400 on the headers that would have led to the form', async () => {
        const server = await formServer({ query: PERSON }, { view: { errors: undefined } });

        const res = await get(server, '/');

        expect(varyOf(res)).to.equal(['accept', 'hx-history-restore-request', 'hx-request']);
    });

    it('shows it for a failed query', async () => {
        const server = await formServer({ query: PERSON });

        const res = await get(server, '/?title=a', HTML);

        expect(entityOf(res).values).to.equal({ title: 'a' });
    });

    it('shows no form for headers', async () => {
        const headers = Joi.object({ authorization: Joi.string().pattern(/^Basic/) }).unknown();
        const server = await formServer({ headers }, { view: { errors: undefined } });

        const res = await get(server, '/', { ...HTML, authorization: 'secret' });

        expect(res.result).to.equal(Boom.badRequest('Invalid request headers input').output.payload);
    });

    it('shows no form for a payload that cannot be parsed', async () => {
        const route = { payload: { failAction: showForm('form') } };
        const server = await formServer({ payload: PERSON }, { route, view: { errors: undefined } });

        const res = await post(server, '/', HTML, '{');

        expect(res.result.message).to.equal('Invalid request payload JSON format');
    });
});

describe('values', () => {
    it('are empty without a payload', async () => {
        const server = await formServer({ payload: PERSON });

        const res = await post(server, '/', HTML);

        expect(entityOf(res)).to.equal({ values: {}, errors: { _form: '"value" must be of type object' }, chosen: {} });
    });

    it('keep the shape of nested fields', async () => {
        const server = await formServer({ payload: PERSON });

        const res = await post(server, '/', HTML, { title: 'Lease', address: { city: 5 }, tags: [true, null, 'a'] });

        expect(entityOf(res)).to.equal({
            values: { title: 'Lease', address: { city: '5' }, tags: ['true', 'a'] },
            errors: { 'address.city': '"address.city" must be a string' },
            chosen: { title: { Lease: true }, address: { city: { 5: true } }, tags: { true: true, a: true } }
        });
    });

    it('survive lists that are nested 2,000 deep', async () => {
        const server = await formServer({ payload: PERSON });

        const res = await post(server, '/', HTML, `{"tags":${'['.repeat(2000)}${']'.repeat(2000)}}`);

        expect(res.statusCode).to.equal(422);
    });

    // With the output `data`, hapi gives a text file as a string, like any field.
    const UPLOADS = [
        ['data', 'application/octet-stream'],
        ...['stream', 'file', 'annotated'].flatMap((output) => [
            [output, 'application/octet-stream'],
            [output, 'text/plain']
        ])
    ];

    for (const [output, type] of UPLOADS) {
        it(`leave out an upload of ${type}, with the output ${output}`, async () => {
            const route = { payload: { multipart: { output }, uploads: writeFolder({}) } };
            const server = await formServer({ payload: PERSON }, { route });
            const headers = { ...HTML, 'content-type': 'multipart/form-data; boundary=b' };
            const lines = [
                '--b',
                'Content-Disposition: form-data; name="title"',
                '',
                'a',
                '--b',
                'Content-Disposition: form-data; name="file"; filename="a.bin"',
                `Content-Type: ${type}`,
                '',
                'bytes',
                '--b--',
                ''
            ];

            const res = await post(server, '/', headers, lines.join('\r\n'));

            expect(entityOf(res).values).to.equal({ title: 'a' });
        });
    }

    it('are empty for a payload that is one text', async () => {
        const server = await formServer({ payload: PERSON });

        const res = await post(server, '/', { ...HTML, 'content-type': 'text/plain' }, 'title');

        expect(entityOf(res).values).to.equal({});
    });

    it('are empty for a payload that is one file', async () => {
        const route = { payload: { output: 'file', uploads: writeFolder({}) } };
        const server = await formServer({ payload: PERSON }, { route });

        const res = await post(server, '/', FORM, 'title=a');

        expect(entityOf(res).values).to.equal({});
    });
});

describe('chosen', () => {
    const TICKS = { 'title=': '', 'tags=a': 'A', 'tags=b': 'B', 'tags=a&tags=b': 'AB', 'tags=ab': '' };

    for (const [body, ticked] of Object.entries(TICKS)) {
        it(`ticks "${ticked}" for ${body}`, async () => {
            const template = '{{#if entity.chosen.tags.a}}A{{/if}}{{#if entity.chosen.tags.b}}B{{/if}}';
            const server = await formServer({ payload: TAGS }, { template });

            const res = await post(server, '/', FORM, body);

            expect(res.payload).to.equal(ticked);
        });
    }

    it('has the rows of a list by their index', async () => {
        const server = await formServer({ payload: TAGS });

        const res = await post(server, '/', HTML, { rows: [{ kind: 'a' }, { kind: ['b'] }] });

        expect(entityOf(res).chosen).to.equal({ rows: { 0: { kind: { a: true } }, 1: { kind: { b: true } } } });
    });
});

describe("a list's errors", () => {
    const payload = TAGS.keys({ rows: Joi.array().items({ size: Joi.number() }) });
    const message = '"tags[1]" must be one of [a, b]';

    async function errorsFor(body) {
        const server = await formServer({ payload });
        return entityOf(await post(server, '/', FORM, body)).errors;
    }

    it("puts an item's message under the list too", async () => {
        expect(await errorsFor('title=t&tags=a&tags=z')).to.equal({ 'tags.1': message, tags: message });
    });

    it("prefers the list's own message", async () => {
        expect(await errorsFor('title=t&tags=a&tags=z&tags=b')).to.equal({
            'tags.1': message,
            tags: '"tags" must contain less than or equal to 2 items'
        });
    });

    it('names only the list for a single value', async () => {
        expect(Object.keys(await errorsFor('title=t&tags=z'))).to.equal(['tags']);
    });

    it("names a row's field by its path", async () => {
        const server = await formServer({ payload });

        const res = await post(server, '/', JSON_ONLY, { title: 't', rows: [{ size: 'x' }] });

        expect(Object.keys(res.result.errors)).to.equal(['rows.0.size', 'rows']);
    });
});

describe('load', () => {
    it('adds to the entity, but never in place of values, errors or chosen', async () => {
        const load = async ({ params }) => ({ teams: [params.id], values: 'x', errors: 'x', chosen: 'x' });
        const server = await formServer({ payload: TAGS }, { load });

        const res = await post(server, '/7', FORM, 'tags=a');

        expect(res.statusCode).to.equal(422);
        expect(entityOf(res)).to.equal({
            teams: ['7'],
            values: { tags: 'a' },
            errors: { title: '"title" is required' },
            chosen: { tags: { a: true } }
        });
    });

    it('runs only for a client that gets the form', async () => {
        let calls = 0;
        const load = () => ({ secret: `secret ${++calls}` });
        const server = await formServer({ payload: TAGS }, { template: '{{entity.secret}}', load });

        for (const headers of [{}, JSON_ONLY, { ...JSON_ONLY, 'hx-request': 'true' }]) {
            const res = await post(server, '/', headers, {});

            expect(res.statusCode, JSON.stringify(headers)).to.equal(400);
            expect(res.payload, JSON.stringify(headers)).to.not.contain('secret');
        }

        const valid = await post(server, '/', FORM, 'title=t');
        const invalid = await post(server, '/', HTML, {});

        expect(valid.payload).to.equal('saved');
        expect(invalid.payload).to.equal('secret 1');
    });

    const REFUSALS = { throws: () => Promise.reject(Boom.notFound()), returns: () => Boom.notFound() };

    for (const [verb, load] of Object.entries(REFUSALS)) {
        it(`leads to the error page when it ${verb} a Boom error`, async () => {
            const server = await formServer({ payload: TAGS }, { load });

            const res = await post(server, '/', HTML, {});

            expect(res.statusCode).to.equal(404);
            expect(res.payload).to.equal('Error 404');
        });
    }

    it('leads to a logged 500 when it fails', async () => {
        const server = await formServer({ payload: TAGS }, { load: () => JSON.parse('{') });

        const res = await post(server, '/', HTML, {});

        expect(res.statusCode).to.equal(500);
        expect(res.payload).to.equal('Error 500');
        expect(lastError(server).name).to.equal('SyntaxError');
    });

    for (const result of [undefined, null, 'text', []]) {
        it(`must not return ${JSON.stringify(result)}`, async () => {
            const server = await formServer({ payload: TAGS }, { load: () => result });

            await post(server, '/', HTML, {});

            expect(lastError(server).code).to.equal('IRONBOUND_INVALID_RESULT');
        });
    }
});

describe('mistakes in the set-up', () => {
    const ROUTES = {
        validation: { validate: { payload: TAGS, failAction: showForm('absent') } },
        "a bound route's validation": {
            validate: { payload: TAGS, failAction: showForm('absent') },
            plugins: { template: 'form' }
        },
        'the payload': { payload: { failAction: showForm('absent') } }
    };

    for (const [title, route] of Object.entries(ROUTES)) {
        it(`stops start-up if the template for ${title} is missing`, async () => {
            const start = () => formServer({ payload: TAGS }, { route });

            await expectCode(start, 'TEMPLATE_MISSING', /^Route POST \/{id\?}: absent.hbs/);
        });
    }

    it('refuses a missing or empty name', async () => {
        await expectCode(() => showForm(), 'INVALID_OPTION', "showForm() takes a template's name");
        await expectCode(() => showForm(''), 'INVALID_OPTION', "showForm() takes a template's name");
    });

    it('refuses a load that is no function', async () => {
        await expectCode(
            () => showForm('form', {}),
            'INVALID_OPTION',
            "showForm()'s second argument must be a function"
        );
    });
});

describe("users' text", () => {
    it('is escaped in values and in messages', async () => {
        const template = '<input value="{{entity.values.title}}">{{entity.errors.title}}';
        const server = await formServer({ payload: PERSON }, { template });

        const res = await post(server, '/', FORM, 'title="><b>');

        expect(res.payload).to.equal(
            '<input value="&quot;&gt;&lt;b&gt;">&quot;title&quot; must only contain alpha-numeric characters'
        );
    });

    const nunjucks = { compile: (source) => (context) => Nunjucks.renderString(source, context) };
    const ENGINES = {
        Handlebars: ['[{{entity.values.a}}{{entity.chosen.a}}{{entity.errors}}{{entity.values.a.toString}}]'],
        Nunjucks: ['[{{ entity.values.a }}]', { hbs: nunjucks }],
        EJS: ['[<%= entity.values.a %>]', { hbs: Ejs }]
    };

    for (const [name, [template, engines]] of Object.entries(ENGINES)) {
        for (const a of [{ b: 'x' }, { toString: 'x' }, { toString: 'x', valueOf: 'y' }, [{ toString: 'x' }]]) {
            it(`is not printed by ${name} if it is ${JSON.stringify(a)}`, async () => {
                const server = await formServer({ payload: TAGS }, { template, view: { engines } });

                const res = await post(server, '/', HTML, JSON.stringify({ a }));

                expect(res.statusCode).to.equal(422);
                expect(res.payload).to.equal('[]');
            });
        }
    }

    it("cannot pass for Handlebars' safe HTML", async () => {
        const template = '[{{entity.values.a}}]{{entity.values.a.toHTML}}';
        const server = await formServer({ payload: TAGS }, { template });

        const res = await post(server, '/', HTML, { a: { toHTML: '<b>' } });

        expect(res.statusCode).to.equal(422);
        expect(res.payload).to.equal('[]&lt;b&gt;');
    });

    it('stays data, whatever the names and values are', async () => {
        const refuseAll = ({ ...fields }) => {
            const details = Object.keys(fields).map((name) => ({ path: [name], message: `bad ${name}` }));
            throw Object.assign(new Error('refused'), { details });
        };
        const server = await formServer({ payload: refuseAll });

        const special = ['__proto__', 'constructor', 'toString', 'toHTML', 'length', 'a.b', 'tags.1', '<b>'];
        const ofUploads = ['path', 'bytes', 'filename', 'headers', 'pipe'];
        const odd = fc.constantFrom(...special, ...ofUploads);
        const text = fc.oneof(odd, odd, fc.string({ minLength: 1 }));
        const forms = fc.uniqueArray(fc.tuple(text, text), { minLength: 1, selector: ([name]) => name });
        const likeUploads = Object.entries({ path: 'a', bytes: '1', filename: 'b', headers: 'c' });

        const property = fc.asyncProperty(forms, async (fields) => {
            const byName = (toValue) =>
                JSON.stringify(Object.fromEntries(fields.map((field) => [field[0], toValue(field)])));
            const values = byName(([, value]) => value);
            const errors = byName(([name]) => `bad ${name}`);
            const chosen = byName(([, value]) => ({ [value]: true }));

            const res = await post(server, '/', FORM, String(new URLSearchParams(fields)));

            expect(res.payload).to.equal(`{"values":${values},"errors":${errors},"chosen":${chosen}}`);
        });

        await fc.assert(property, { ...SEEDED, examples: [[likeUploads], [[['__proto__', '__proto__']]]] });
    });

    it('gains no inherited field in another engine', async () => {
        const template =
            '<%= [entity.values, entity.errors, entity.chosen, entity.chosen.tags].map((fields) => typeof fields.constructor) %>';
        const server = await formServer({ payload: TAGS }, { template, view: { engines: { hbs: Ejs } } });

        const res = await post(server, '/', FORM, 'tags=a');

        expect(res.payload).to.equal('undefined,undefined,undefined,undefined');
    });
});
