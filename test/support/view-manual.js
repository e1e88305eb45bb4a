'use strict';

const Joi = require('joi');
const TypeScript = require('typescript');

const { auth, cache, showForm, view } = require('../../index');
const { samplesOf } = require('./docs');
const { addSessions, createServer, writeFolder } = require('./server');

const AsyncFunction = (async () => undefined).constructor;

/** By file name, the templates that docs/view.md prints, and the two that it only names. */
function manualTemplates() {
    const printed = samplesOf('docs/view.md', 'hbs').flatMap((sample) => sample.split(/^(?={{!-- )/m));
    const files = Object.fromEntries(printed.map((text) => [/^{{!-- (\S+)/.exec(text)[1], text]));
    return { 'views/list.hbs': 'list', 'views/rows.hbs': 'rows', ...files };
}

/** Runs the samples of docs/view.md, in their order, on one server. Gives that, and the functions that they define. */
async function runManual(templates = manualTemplates()) {
    const typed = samplesOf('docs/view.md', 'ts').join('').replace("import Joi from 'joi';", '');
    const code = `${TypeScript.transpile(typed, { target: 'es2022' })} return { server, load, filledIn };`;

    const server = await createServer([auth, cache]);
    server.path(writeFolder(templates));
    addSessions(server, { redirectTo: '/login' });

    const given = { server, view, showForm, Joi, handler: () => ({ title: 'Lease' }) };
    return new AsyncFunction(...Object.keys(given), code)(...Object.values(given));
}

module.exports = { manualTemplates, runManual };
