// Prints, as JSON, the errors that Medplum finds in each bundle of a JSON list: against FHIR R4, and each
// heart rate against the core profiles that its code calls for.
const { readFileSync } = require("node:fs");
const { indexStructureDefinitionBundle, validateResource } = require("@medplum/core");
const { readJson } = require("@medplum/definitions");

indexStructureDefinitionBundle(readJson("fhir/r4/profiles-types.json"));
indexStructureDefinitionBundle(readJson("fhir/r4/profiles-resources.json"));
const profiles = readJson("fhir/r4/profiles-others.json").entry.map((entry) => entry.resource);

function profilesOf(resource) {
  return resource.code?.coding.some((coding) => coding.code === "8867-4") ? ["vitalsigns", "heartrate"] : [];
}

function errors(resource, id) {
  const profile = id && profiles.find((each) => each.url?.endsWith(`/StructureDefinition/${id}`));
  if (id && !profile) throw new Error(`no profile ${id}`);
  try {
    validateResource(resource, { profile });
    return [];
  } catch (error) {
    if (!error.outcome) throw error;
    const issues = error.outcome.issue.filter((issue) => issue.severity === "error");
    return issues.map((issue) => `${id ?? "R4"}: ${issue.expression}: ${issue.details.text}`);
  }
}

const bundles = JSON.parse(readFileSync(process.argv[2], "utf8"));
const found = bundles.map((bundle) => [
  ...errors(bundle),
  ...bundle.entry.flatMap(({ resource }) => profilesOf(resource).flatMap((id) => errors(resource, id))),
]);
console.log(JSON.stringify(found));
