'use strict';

// What `showForm` does when the validator itself fails, and when a client sends too much.

const Util = require('node:util');

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');
const Joi = require('joi');

const { showForm } = require('../../../index');
const { entityOf, FORM, formServer } = require('../../support/forms');
const { get, HTML, JSON_ONLY, post, script } = require('../../support/server');

const { describe, it } = (exports.lab = script(Lab.script()));

const NOT_CHECKED = 'This could not be checked. Please try again.';
const SECRET = 'connect ECONNREFUSED postgres://app:hunter2@db';

const throwing = (error) => () => {
    throw error;
};

const withTitle = (title) => Joi.object({ title });
const loggedBy = (server) => server.app.logs.filter(({ tags }) => tags.join() === 'ironbound,error');

describe('a validator that fails', () => {
    const VALIDATORS = {
        'a function': ['_form', (error) => throwing(error)],
        'an external rule': ['_form', (error) => withTitle(Joi.any().external(throwing(error)))],
        'a custom rule': ['title', (error) => withTitle(Joi.any().custom(throwing(error)))],
        'a custom rule with a message of its own': [
            'title',
            (error) => withTitle(Joi.any().custom(throwing(error))).messages({ 'any.custom': 'Paste a valid export' })
        ],
        'a branch of alternatives': [
            'title',
            (error) => withTitle(Joi.alternatives(Joi.string().email(), Joi.string().custom(throwing(error))))
        ],
        'a branch of alternatives that must all match': [
            'title',
            (error) => withTitle(Joi.alternatives(Joi.string(), Joi.string().custom(throwing(error))).match('all'))
        ],
        'a schema that a custom rule applies to its value': [
            'title',
            (error) => withTitle(Joi.any().custom((title) => Joi.attempt(title, Joi.any().custom(throwing(error)))))
        ],
        'a custom rule whose message quotes the error': [
            'title',
            (error) =>
                withTitle(Joi.any().custom(throwing(error)))
                    .messages({ 'any.custom': '{{#error.message}}' })
                    .prefs({ errors: { escapeHtml: true } })
        ]
    };

    const ERRORS = {
        'an Error': () => new Error(SECRET),
        'a TypeError': () => new TypeError(SECRET),
        'a Boom 503': () => Boom.serverUnavailable(SECRET),
        'an error with empty details': () => Object.assign(new Error(SECRET), { details: [] })
    };

    for (const [validator, [field, schemaWith]] of Object.entries(VALIDATORS)) {
        for (const [kind, createError] of Object.entries(ERRORS)) {
            it(`logs ${kind} from ${validator} in place of showing it`, async () => {
                // One error for both requests, as from a connection that has failed for good.
                const error = createError();
                const server = await formServer({ payload: schemaWith(error) });

                const page = await post(server, '/', FORM, 'title=Lease');
                const json = await post(server, '/', JSON_ONLY, { title: 'Lease' });

                expect(page.statusCode).to.equal(422);
                expect(entityOf(page)).to.include({ values: { title: 'Lease' }, errors: { [field]: NOT_CHECKED } });
                expect(json.result.errors).to.equal({ [field]: NOT_CHECKED });
                expect(json.payload).to.not.contain('hunter2');
                expect(loggedBy(server)).to.have.length(2);
                expect(loggedBy(server)[0].error.message).to.startWith(SECRET);
            });
        }

        it(`logs only the name, message, code and stack of an error from ${validator}`, async () => {
            const value = { password: 'hunter2' };
            const error = Object.assign(new TypeError('Invalid', { cause: value }), { code: 'INVALID', value });
            const server = await formServer({ payload: schemaWith(error) });

            await post(server, '/', FORM, 'title=Lease');

            const logged = loggedBy(server)[0].error;
            expect(logged).to.be.an.error(error.message);
            expect({ ...logged }).to.equal({ name: 'TypeError', code: 'INVALID' });
            expect(logged.stack).to.equal(error.stack);
            expect(Util.inspect(logged)).to.not.contain('hunter2');
        });
    }

    it('logs only the message of a plain object that a custom rule throws', async () => {
        const rule = throwing({ message: 'Invalid', value: 'hunter2' });
        const server = await formServer({ payload: withTitle(Joi.any().custom(rule)) });

        await post(server, '/', FORM, 'title=Lease');

        expect(loggedBy(server)[0].error).to.be.an.error('Invalid');
        expect(Util.inspect(loggedBy(server))).to.not.contain('hunter2');
    });

    it('logs a text that a custom rule throws', async () => {
        const server = await formServer({ payload: withTitle(Joi.any().custom(throwing(SECRET))) });

        const res = await post(server, '/', FORM, 'title=Lease');

        expect(entityOf(res).errors).to.equal({ title: NOT_CHECKED });
        expect(loggedBy(server)[0].data).to.equal(SECRET);
    });

    it('hides an error that quotes an HTML entity which the user typed', async () => {
        const read = (title) => throwing(new Error(`${SECRET}/${title}.json`))();
        const payload = withTitle(Joi.string().custom(read)).prefs({ errors: { escapeHtml: true } });
        const server = await formServer({ payload });

        const { result } = await post(server, '/', JSON_ONLY, { title: '&x;' });

        expect(result.errors).to.equal({ title: NOT_CHECKED });
    });

    it('logs one error for a list whose every item fails', async () => {
        const item = Joi.any().custom(throwing(new Error(SECRET)));
        const server = await formServer({ payload: withTitle(Joi.array().items(item)) });

        await post(server, '/', FORM, 'title=a&title=b');

        expect(loggedBy(server)).to.have.length(1);
    });

    for (const source of ['headers', 'params', 'state']) {
        it(`logs only a fixed text for a check on ${source}`, async () => {
            const server = await formServer({ [source]: throwing(new Error(SECRET)) });

            const res = await get(server, '/', JSON_ONLY);

            expect(res.result.message).to.equal(`Invalid request ${source} input`);
            expect(loggedBy(server)).to.have.length(1);
            expect(loggedBy(server)[0].data).to.equal(`The validator of the request's ${source} has failed`);
        });
    }
});

describe("a failed validator's error that is thrown again, as by a memoised query", () => {
    it('is a 500 from load', async () => {
        const query = throwing(new Error(SECRET));
        const server = await formServer({ payload: withTitle(Joi.any().external(query)) }, { load: query });

        const res = await post(server, '/', FORM, 'title=Lease');

        expect(res.payload).to.equal('Error 500');
    });

    const ERRORS = {
        'an Error': [() => new Error(SECRET), 500],
        'a Joi error about other data': [() => Joi.number().label(SECRET).validate('row').error, 500],
        'a Boom 503': [() => Boom.serverUnavailable(), 503]
    };

    for (const source of ['query', 'headers', 'params', 'state']) {
        for (const [kind, [createError, status]] of Object.entries(ERRORS)) {
            it(`is a ${status} from a later handler, for ${kind} in a check on ${source}`, async () => {
                const query = throwing(createError());
                const server = await formServer({ [source]: Joi.any().external(query) });
                server.route({ method: 'GET', path: '/teams', handler: query });
                await get(server, '/', JSON_ONLY);

                const res = await get(server, '/teams', JSON_ONLY);

                expect(res.statusCode).to.equal(status);
                expect(res.payload).to.not.contain('hunter2');
            });
        }
    }
});

describe('a rule that checks other data with Joi', () => {
    const row = { title: 'Lease', hash: 'hunter2' };
    const rowSchema = Joi.object({ title: Joi.number(), hash: Joi.string().pattern(/^\$2b/) });

    for (const [rule, field] of Object.entries({ custom: 'title', external: '_form' })) {
        for (const method of ['assert', 'attempt']) {
            it(`keeps the data of Joi.${method}() in ${rule}() out of the answer and the log`, async () => {
                const check = () => Joi[method](row, rowSchema, { abortEarly: false });
                const server = await formServer({ payload: withTitle(Joi.any()[rule](check)) });

                const page = await post(server, '/', FORM, 'title=Lease');
                const json = await post(server, '/', JSON_ONLY, { title: 'Lease' });

                expect(entityOf(page).errors).to.equal({ [field]: NOT_CHECKED });
                expect(json.result.errors).to.equal({ [field]: NOT_CHECKED });
                expect(json.payload).to.not.contain('hash');
                expect(loggedBy(server)[0].error).to.be.an.error(/Joi error about other data/);
                expect(Util.inspect(loggedBy(server)[0].error)).to.not.contain('hunter2');
            });
        }
    }
});

describe('a validator that refuses on purpose', () => {
    const taken = () => Boom.conflict('That title is taken');
    const custom = (rule) => withTitle(Joi.any().custom(rule));

    const REFUSALS = {
        "a function's Boom error": [throwing(taken()), { _form: 'That title is taken' }],
        "an external rule's Boom error": [
            withTitle(Joi.any().external(throwing(taken()))),
            { _form: 'That title is taken' }
        ],
        "an external rule's message": [
            withTitle(Joi.any().external((_, helpers) => helpers.message({ external: 'Taken' }))),
            { title: 'Taken' }
        ],
        "a custom rule's Boom error": [
            custom(throwing(taken())),
            { title: '"title" failed custom validation because That title is taken' }
        ],
        "a custom rule's Joi error": [
            custom((title) => Joi.attempt(title, Joi.number())),
            { title: '"title" failed custom validation because "value" must be a number' }
        ],
        "an external rule's Joi error": [
            withTitle(Joi.any().external((title) => Joi.attempt(title, Joi.number()))),
            { _form: '"value" must be a number' }
        ],
        "an external rule's Joi error that was made by hand": [
            withTitle(
                Joi.any().external(throwing(new Joi.ValidationError('Taken', [{ path: ['title'], message: 'Taken' }])))
            ),
            { title: 'Taken' }
        ],
        "an external rule's Joi error that was made by hand with null as its value": [
            withTitle(
                Joi.any().external(throwing(new Joi.ValidationError('Taken', [{ path: [], message: 'Taken' }], null)))
            ),
            { _form: 'Taken' }
        ],
        "a function's Joi error about a copy of the payload": [
            (payload) => Joi.attempt({ ...payload }, withTitle(Joi.number())),
            { title: '"title" must be a number' }
        ],
        "Joi's message for alternatives that all refuse": [
            withTitle(Joi.alternatives(Joi.string().email(), Joi.any().custom(throwing(taken())))),
            { title: '"title" does not match any of the allowed types' }
        ],
        "the schema's message for a custom rule's error code": [
            custom((_, helpers) => helpers.error('any.custom')).messages({ 'any.custom': 'Taken' }),
            { title: 'Taken' }
        ]
    };

    for (const [title, [payload, errors]] of Object.entries(REFUSALS)) {
        it(`shows ${title}`, async () => {
            const server = await formServer({ payload });

            const res = await post(server, '/', FORM, 'title=Lease');

            expect(entityOf(res).errors).to.equal(errors);
            expect(loggedBy(server)).to.equal([]);
        });
    }
});

describe('internal text in an error that looks like a refusal', () => {
    const details = [{ path: ['customer'], message: SECRET }];

    function reworded() {
        const error = Boom.conflict(SECRET);
        error.output.payload.message = 'That name is taken';
        return error;
    }

    const VALIDATORS = {
        "an external rule's details": withTitle(
            Joi.any().external(throwing(Object.assign(new Error('failed'), { details })))
        ),
        "the details of a function's 500": throwing(Object.assign(Boom.internal(), { details })),
        "a custom rule's reworded 409": withTitle(Joi.any().custom(throwing(reworded())))
    };

    for (const [kind, payload] of Object.entries(VALIDATORS)) {
        it(`is not shown for ${kind}`, async () => {
            const server = await formServer({ payload });

            const { result } = await post(server, '/', JSON_ONLY, { title: 'a' });

            expect(Object.values(result.errors)).to.equal([NOT_CHECKED]);
            expect(loggedBy(server)).to.have.length(1);
        });
    }
});

describe('the limits', () => {
    const payload = Joi.object({ tags: Joi.array().items(Joi.valid('a')), title: Joi.string().pattern(/^a$/) });
    const tags = (count) => ({ tags: new Array(count).fill(1) });

    it('reports the first 1,000 problems, and their list', async () => {
        const server = await formServer({ payload });

        const { result } = await post(server, '/', JSON_ONLY, tags(1001));

        expect(Object.keys(result.errors)).to.have.length(1001);
        expect(result.errors).to.include(['tags', 'tags.999']);
        expect(result.validation.keys).to.have.length(1000);
    });

    it('reads a deep path a few times, and not once for each list in it', async () => {
        const depth = 1000;
        let reads = 0;
        const kids = {
            toString() {
                ++reads;
                return 'kids';
            }
        };
        const path = new Array(depth).fill([kids, 0]).flat();
        const error = Object.assign(new Error('refused'), { details: [{ path, message: 'Too deep' }] });
        const server = await formServer({ payload: throwing(error) });

        const { result } = await post(server, '/', JSON_ONLY, {});

        expect(result.errors).to.include({ kids: 'Too deep', 'kids.0.kids': 'Too deep' });
        expect(reads).to.be.below(3 * depth);
    });

    it('names no more than 2,000 problems and lists together', async () => {
        const details = Array.from({ length: 1000 }, (_, index) => ({ path: [`f${index}`, 0, 0, 0], message: 'Bad' }));
        const server = await formServer({ payload: throwing(Object.assign(new Error('refused'), { details })) });

        const { result } = await post(server, '/', JSON_ONLY, {});

        expect(Object.keys(result.errors)).to.have.length(2000);
    });

    it('leaves out a nested length by which a template would loop too far', async () => {
        const server = await formServer({ payload });
        const sent = {
            box: { length: 9000 },
            pipe: { length: 'long' },
            rod: { length: -9000 },
            tags: { length: 9000 }
        };

        const { values } = entityOf(await post(server, '/', HTML, sent));

        expect(JSON.parse(JSON.stringify(values))).to.equal({
            box: { length: '9000' },
            pipe: { length: 'long' },
            rod: { length: '-9000' },
            tags: {}
        });
    });

    it('cuts a message at 500 characters', async () => {
        const server = await formServer({ payload });

        const { result } = await post(server, '/', JSON_ONLY, { title: 'b'.repeat(5000) });

        expect(result.errors.title).to.have.length(500).and.endWith('b…');
    });

    it("cuts a field's name at 500 characters", async () => {
        const server = await formServer({ payload });
        const shortened = `${'b'.repeat(499)}…`;

        const { result } = await post(server, '/', JSON_ONLY, { ['b'.repeat(5000)]: 1 });

        expect(Object.keys(result.errors)).to.equal([shortened]);
        expect(result.validation.keys).to.equal([shortened]);
    });

    it('gives back 10,000 fields and items in all', async () => {
        const server = await formServer({ payload });

        const res = await post(server, '/', HTML, { title: 'b', ...tags(10_000), last: 'c' });

        const { values } = entityOf(res);
        expect(Object.keys(values)).to.equal(['title', 'tags']);
        expect(values.tags).to.have.length(9998);
    });
});

describe('a payload over maxBytes', () => {
    const TOO_LARGE = `title=${'a'.repeat(100)}`;

    function setUp(auth, load) {
        const failAction = showForm('form', load);
        const route = { auth, payload: { maxBytes: 100, failAction } };
        return formServer({ payload: withTitle(Joi.string()) }, { route });
    }

    it('shows a browser the empty form with a message', async () => {
        const server = await setUp();

        const res = await post(server, '/', FORM, TOO_LARGE);

        expect(res.statusCode).to.equal(422);
        expect(entityOf(res)).to.equal({
            values: {},
            errors: { _form: 'This is too large to accept. Send less text, or a smaller file.' },
            chosen: {}
        });
    });

    it('does not call load, because no extension has checked access yet', async () => {
        let calls = 0;
        const server = await setUp(false, () => ({ calls: ++calls }));

        const res = await post(server, '/', FORM, TOO_LARGE);

        expect(res.statusCode).to.equal(422);
        expect(calls).to.equal(0);
    });

    it('gives a program 413', async () => {
        const server = await setUp();

        const res = await post(server, '/', { ...FORM, ...JSON_ONLY }, TOO_LARGE);

        expect(res.result.statusCode).to.equal(413);
    });

    it("shows the form only to a user who has the route's scope", async () => {
        const server = await setUp({ strategy: 'bearer', access: { scope: 'admin' } });

        const admin = await post(server, '/', { ...FORM, authorization: 'Bearer admin' }, TOO_LARGE);
        const guest = await post(server, '/', { ...FORM, authorization: 'Bearer guest' }, TOO_LARGE);

        expect(admin.statusCode).to.equal(422);
        expect(guest.payload).to.equal('Error 413');
    });
});
