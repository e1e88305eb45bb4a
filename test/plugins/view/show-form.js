'use strict';

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');
const Joi = require('joi');

const { showForm } = require('../../../index');
const { expectCode, fullServer, get, HTML, JSON_ONLY, post, route, script } = require('../../support/server');

const { it } = exports.lab = script(Lab.script());

const FILES = { 'form.hbs': '{{{json entity}}}', 'field.hbs': '<input value="{{entity.values.title}}">{{entity.errors.title}}' };
const FORM = { ...HTML, 'content-type': 'application/x-www-form-urlencoded' };
const SCHEMA = Joi.object({ title: Joi.string().trim().min(3).alphanum().required(), age: Joi.number().max(9), address: { city: Joi.string() }, tags: Joi.array(), file: Joi.any() });

async function setUp(validate = { payload: SCHEMA }, options, name = 'form') {
    const server = await fullServer(FILES, { helpers: { json: (value) => JSON.stringify(value) } });
    route(server, '/', {}, () => 'saved', { method: validate.payload ? 'POST' : 'GET', validate: { failAction: showForm(name), options: { abortEarly: false }, ...validate }, ...options });
    await server.initialize();
    return server;
}

it('shows a browser the form again with 422, its values as submitted and a message for each field', async () => {
    const res = await post(await setUp(), '/', FORM, 'title=+!+&age=010');
    expect([res.statusCode, JSON.parse(res.payload)]).to.equal([422, {
        values: { title: ' ! ', age: '010' },
        errors: { title: '"title" length must be at least 3 characters long', age: '"age" must be less than or equal to 9' }
    }]);
});

it('keeps users\' text as text', async () => {
    const res = await post(await setUp(undefined, {}, 'field'), '/', FORM, 'title="><b>');
    expect(res.payload).to.equal('<input value="&quot;&gt;&lt;b&gt;">&quot;title&quot; must only contain alpha-numeric characters');
});

it('gives other clients Boom\'s 400 with the same errors, and htmx the form', async () => {
    const server = await setUp();
    for (const headers of [JSON_ONLY, {}]) {
        expect((await post(server, '/', headers, {})).result).to.include({ statusCode: 400, message: 'Invalid request payload input', errors: { title: '"title" is required' } });
    }

    expect((await post(server, '/', { 'hx-request': 'true', accept: '*/*' }, {})).statusCode).to.equal(422);
});

it('keeps those errors from an error page that any client would get', async () => {
    const server = await fullServer({ ...FILES, 'error.hbs': 'Sorry' }, { errors: 'error', json: false, helpers: { json: String } });
    route(server, '/', {}, () => 'saved', { method: 'POST', validate: { payload: SCHEMA, failAction: showForm('form') } });
    await server.initialize();

    expect((await get(server, '/unknown', { accept: '*/*' })).payload).to.equal('Sorry');
    expect((await post(server, '/', { accept: '*/*' }, {})).result).to.include({ statusCode: 400, errors: { title: '"title" is required' } });
});

it('copes with no payload, and with nested fields', async () => {
    const server = await setUp();
    expect(JSON.parse((await post(server, '/', HTML)).payload)).to.equal({ values: {}, errors: { _form: '"value" must be of type object' } });

    const res = await post(server, '/', HTML, { title: 'Lease', address: { city: 5 }, tags: [true, null, 'a'] });
    expect(JSON.parse(res.payload)).to.equal({ values: { title: 'Lease', address: { city: '5' }, tags: ['true', 'a'] }, errors: { 'address.city': '"address.city" must be a string' } });
    expect((await post(server, '/', HTML, `{"tags":${'['.repeat(2000)}${']'.repeat(2000)}}`)).statusCode).to.equal(422);
});

it('leaves uploads out of the values', async () => {
    const body = ['--b', 'Content-Disposition: form-data; name="title"', '', 'a', '--b', 'Content-Disposition: form-data; name="file"; filename="a.bin"', 'Content-Type: application/octet-stream', '', 'bytes', '--b--', ''];

    for (const output of ['data', 'stream', 'file', 'annotated']) {
        const server = await setUp(undefined, { payload: { multipart: { output }, uploads: require('../../support/server').writeFolder({}) } });
        const res = await post(server, '/', { ...HTML, 'content-type': 'multipart/form-data; boundary=b' }, body.join('\r\n'));
        expect(JSON.parse(res.payload).values, output).to.equal({ title: 'a' });
    }
});

it('serves a failed query, and a validation function\'s error', async () => {
    expect(JSON.parse((await get(await setUp({ query: SCHEMA }), '/?title=a', HTML)).payload).values).to.equal({ title: 'a' });

    const server = await setUp({ query: () => Promise.reject(new Error('Pick a date')) });
    expect(JSON.parse((await get(server, '/', HTML)).payload).errors).to.equal({ _form: 'Pick a date' });
});

it('shows no form for headers, or for a payload that cannot be parsed', async () => {
    const server = await setUp({ headers: Joi.object({ authorization: Joi.string().pattern(/^Basic/) }).unknown() });
    expect((await get(server, '/', { ...HTML, authorization: 'secret' })).result).to.equal(Boom.badRequest('Invalid request headers input').output.payload);
    expect((await post(await setUp(undefined, { payload: { failAction: showForm('form') } }), '/', HTML, '{')).result.message).to.equal('Invalid request payload JSON format');
});

it('checks its template at start-up', async () => {
    await expectCode(() => setUp(undefined, {}, 'absent'), 'TEMPLATE_MISSING', /^Route POST \/: absent.hbs/);
    await expectCode(() => setUp(undefined, { plugins: { template: 'form' } }, 'absent'), 'TEMPLATE_MISSING', /^Route POST \/: absent.hbs/);
    await expectCode(() => showForm(), 'INVALID_OPTION', 'showForm() takes a template\'s name');
    await expectCode(() => showForm(''), 'INVALID_OPTION', 'showForm() takes a template\'s name');
});
