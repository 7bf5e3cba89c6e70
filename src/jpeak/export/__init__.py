"""Results as other systems take them: HL7 v2, DICOM and FHIR.

Every builder is a pure function of its arguments, so an object that is built again is the same byte for byte.
"""
